"""Carleman's expansion of a quadratic system, and the fast solver that its structure allows."""
