"""A system as data: its terms, its parameters, and its matrices at one point."""
