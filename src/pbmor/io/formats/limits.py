"""The largest matrix files that are read. docs/files.md lists these."""

MAX_BINARY_BYTES = 4_000_000_000
MAX_TEXT_BYTES = 200_000_000
MAX_ROWS = 10_000_000
