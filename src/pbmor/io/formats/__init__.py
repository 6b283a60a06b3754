"""One file per matrix format. `detect` chooses among them."""
