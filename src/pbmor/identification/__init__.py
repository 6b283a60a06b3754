"""Models from what was measured or computed of their responses, and thermal networks from models."""
