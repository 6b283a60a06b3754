"""Sparse matrices as plain lists of entries. A connection collects thousands, for which SciPy's would be too slow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import Matrix


class Entries(NamedTuple):
    """Entries at the same place add up. A row vector has them all in row 0, and a column vector in column 0."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: Matrix) -> "Entries":
        """Return those that are not zero."""
        listed = sp.coo_array(matrix)
        kept = listed.data != 0
        return cls(listed.row[kept].astype(np.int64), listed.col[kept].astype(np.int64), listed.data[kept])

    @classmethod
    def one(cls, row: int = 0, column: int = 0) -> "Entries":
        """Return a single 1."""
        return cls(np.array([row]), np.array([column]), np.ones(1))

    @classmethod
    def joined(cls, summands: Sequence["Entries"]) -> "Entries":
        """Return their sum."""
        return cls(*map(np.concatenate, zip(*summands, strict=True)))

    def moved(self, rows: int = 0, columns: int = 0) -> "Entries":
        """Return them so far down and to the right."""
        return Entries(self.rows + rows, self.columns + columns, self.values)

    def scaled(self, factor: float) -> "Entries":
        """Return them times a number."""
        return Entries(self.rows, self.columns, factor * self.values)

    def times_row(self, row: "Entries") -> "Entries":
        """Return this column vector times a row vector."""
        values = np.outer(self.values, row.values).ravel()
        return Entries(np.repeat(self.rows, len(row.columns)), np.tile(row.columns, len(self.rows)), values)

    def matrix(self, shape: tuple[int, int]) -> sp.csr_array:
        """Return them as a matrix."""
        return sp.csr_array((self.values, (self.rows, self.columns)), shape=shape)
