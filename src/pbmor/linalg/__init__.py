"""Linear algebra that knows nothing of systems: solvers, subspaces and Krylov iterations."""
