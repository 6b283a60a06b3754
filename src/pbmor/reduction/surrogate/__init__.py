"""Compress a large model, with few factorisations, to a surrogate of some tens or hundreds of states."""
