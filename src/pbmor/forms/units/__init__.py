"""Take the accidents of units and penalties out of a system."""
