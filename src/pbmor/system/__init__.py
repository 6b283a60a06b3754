"""Parametric bilinear systems and their transfer functions."""
