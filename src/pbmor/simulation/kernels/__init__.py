"""Numba kernels. Importing them is slow, so the integrators do it on first use."""
