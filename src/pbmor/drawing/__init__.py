"""The style of all figures, and those that the library itself draws."""
