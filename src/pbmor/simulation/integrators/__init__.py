"""The integrators, one file or folder each. `Simulator` chooses among them."""
