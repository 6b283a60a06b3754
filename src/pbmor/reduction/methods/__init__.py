"""One file or folder per method. Each defines METHOD, and `reduction.registry` gives it a name."""
