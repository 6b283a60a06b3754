"""Lyapunov equations, Gramians and the H2 norm."""
