"""Families of bases. A kind of model brings its own family, and shares the search with all others."""
