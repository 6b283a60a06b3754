"""Checks of a reduced model against the full one."""
