"""PETSc's binary matrices and vectors, with 32-bit or 64-bit indices. All numbers are big-endian."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Variable, with_sound_indices
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.linalg.arrays import Matrix

# The class numbers that open each object.
_MATRIX = 1211216
_VECTOR = 1211214
_DENSE = -1  # in place of the number of entries
_OTHER_SCALARS = "it may be truncated, or hold complex or single-precision numbers: save it from a real, double build"


def index_type(head: bytes) -> str | None:
    """None unless a PETSc object starts there."""
    for size in (4, 8):
        if len(head) >= size and int.from_bytes(head[:size], "big") in (_MATRIX, _VECTOR):
            return f">i{size}"
    return None


def read_petsc(path: Path) -> Variable:
    """Several objects in one file make a cell array."""
    reader = _Reader(path.read_bytes())
    objects = []
    while reader.start < len(reader.data):
        objects.append(reader.next_object())
    return objects[0] if len(objects) == 1 else list(objects)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.start = 0

    def next_object(self) -> Matrix:
        index = index_type(self.data[self.start : self.start + 8])
        if index is None:
            raise PbmorError(f"no PETSc matrix or vector starts at byte {self.start:,}; {_OTHER_SCALARS}")
        kind, rows = map(int, self._take(index, 2))
        if kind == _VECTOR:
            return self._take(">f8", rows).astype(float)[:, None]
        columns, entries = map(int, self._take(index, 2))
        if max(rows, columns) > MAX_ROWS:
            raise PbmorError(f"it declares {rows:,} x {columns:,}; the limit is {MAX_ROWS:,} rows")
        if entries == _DENSE:
            return self._take(">f8", rows * columns).astype(float).reshape(rows, columns)
        pointers = np.r_[0, np.cumsum(self._take(index, rows), dtype=np.int64)]
        indices = self._take(index, entries).astype(np.int64)
        values = self._take(">f8", entries).astype(float)
        return sp.csr_array(with_sound_indices(sp.csc_array((values, indices, pointers), shape=(columns, rows))).T)

    def _take(self, kind: str, count: int) -> np.ndarray:
        end = self.start + count * np.dtype(kind).itemsize
        if not self.start <= end <= len(self.data):
            raise PbmorError(f"it ends in the middle of a PETSc object; {_OTHER_SCALARS}")
        numbers = np.frombuffer(self.data, kind, count, self.start)
        self.start = end
        return numbers
