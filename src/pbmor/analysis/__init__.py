"""What can be said about a system without reducing it."""
