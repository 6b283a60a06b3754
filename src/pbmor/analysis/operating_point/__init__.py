"""A system under constant inputs: its steady state, and its linearisation there."""
