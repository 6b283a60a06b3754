"""A singular E: find its constraints, and then solve them or relax them."""
