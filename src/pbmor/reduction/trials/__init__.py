"""What a reduced model will see: random trials, and the one measure of its error in them."""
