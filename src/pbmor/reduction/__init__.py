"""Methods that find the bases V and W, and the projection onto them."""
