"""Automatic reduction to an order or a tolerance."""
