"""The inputs of a run, as piecewise polynomials in time."""
