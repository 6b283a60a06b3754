"""The largest matrix files that are read. docs/files.md lists these."""

from collections.abc import Sequence

from pbmor.errors import PbmorError

MAX_BINARY_BYTES = 4_000_000_000
MAX_TEXT_BYTES = 200_000_000
MAX_ROWS = 10_000_000
MAX_DEPTH = 50  # of structs, cells and headers within each other


def check_shape(shape: Sequence[int]) -> None:
    """A sparse matrix may claim any shape at no cost to its file. Only a quadratic term is wider than the limit."""
    rows, columns = (int(size) for size in (*shape, 1)[:2])
    if rows > MAX_ROWS or columns > max(MAX_ROWS, rows**2):
        raise PbmorError(f"it declares a matrix of {rows:,} by {columns:,}; the limit is {MAX_ROWS:,} rows or columns")
