"""Find the parameters with which a model reproduces measurements."""
