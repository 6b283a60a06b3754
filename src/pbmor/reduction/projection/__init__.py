"""From bases to a reduced model, and what the bases must hold for it to keep the full model's structure."""
