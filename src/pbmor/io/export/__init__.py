"""Models for other programs. Code is written from numbers and expression trees, and never from a user's text."""
