"""What a reduced model will see: random runs, and the one measure of its error in them."""
