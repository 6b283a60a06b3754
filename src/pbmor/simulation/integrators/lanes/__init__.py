"""A Rosenbrock method that simulates eight runs at once, and the layout of a system for its kernels."""
