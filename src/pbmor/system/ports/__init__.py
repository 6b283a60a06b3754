"""A system's inputs and outputs: their names, and the expressions that name them."""
