"""Mechanical systems, held as first-order ones with a block structure."""
