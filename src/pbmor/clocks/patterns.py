"""Sort many cells of text by their patterns. Two cells have the same one if they differ only in their digits.

A log's stamps have few patterns. So a regular expression need only match one cell of each, and the numbers in all
others stand at the same places.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_ZERO, _NINE = b"09"


class Pattern(NamedTuple):
    example: str  # the first cell that has it
    rows: np.ndarray  # of all cells that have it
    starts: np.ndarray  # of those cells among the characters
    characters: np.ndarray  # of all cells, end to end, in UTF-8

    def numbers(self, start: int, stop: int) -> np.ndarray:
        """Return for each cell the number that the digits between those places of the example spell."""
        first, last = (len(self.example[:place].encode()) for place in (start, stop))
        numbers = np.zeros(len(self.rows), dtype=np.int64)
        for place, character in enumerate(self.example.encode()[first:last], first):
            if _ZERO <= character <= _NINE:
                numbers *= 10
                numbers += self.characters[self.starts + place] - _ZERO
        return numbers


def patterns_of(cells: Sequence[str]) -> Iterator[Pattern]:
    """Yield the patterns in the order in which they first appear."""
    import pyarrow as pa  # it is slow to import, and most runs have no stamps

    array = pa.array(cells, pa.large_string())
    _, offsets, text = array.buffers()
    characters = np.frombuffer(text or b"", dtype=np.uint8)
    blanked = np.where((characters >= _ZERO) & (characters <= _NINE), np.uint8(_ZERO), characters)
    numbers = pa.LargeStringArray.from_buffers(len(array), offsets, pa.py_buffer(blanked)).dictionary_encode().indices
    which = numbers.to_numpy()
    starts = np.frombuffer(offsets, dtype=np.int64)
    for rows in np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1]):
        yield Pattern(cells[rows[0]], rows, starts[rows], characters)
