"""Tilt a truncation's bases to lower its worst errors, and to make or keep it stable."""
