"""The paper's method: interpolation of the subsystem transfer functions."""
