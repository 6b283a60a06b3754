"""Numba kernels. Importing them is slow, so only large matrices do it."""
