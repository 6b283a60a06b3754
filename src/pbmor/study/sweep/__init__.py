"""Many simulations: where to sample, how to run them, and their running totals."""
