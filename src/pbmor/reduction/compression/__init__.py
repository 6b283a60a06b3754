"""Compress a large model, with few factorisations, to a stand-in of some tens or hundreds of states."""
