"""The search of the method `auto`, which is the same for every kind of model."""
