"""`auto` for a system with H: Galerkin projection onto the leading directions of its trajectories."""
