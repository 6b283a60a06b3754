"""Whether a system is stable, and whether it is passive."""
