"""A system at given values of its parameters and inputs: its matrices, its laws, and solves with its pencil."""
