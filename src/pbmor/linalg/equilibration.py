"""Scale a matrix's rows and columns until the largest entry of each is about 1 (Ruiz's iteration)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import Matrix, reciprocal

_MOST_ROUNDS = 30  # each halves the exponents, so this covers the whole range of doubles
_EVENING_ROUNDS = 20


class Equilibration(NamedTuple):
    """Powers of two, so that scaling rounds nothing."""

    rows: np.ndarray
    columns: np.ndarray


def equilibration(K: Matrix) -> Equilibration:
    entries = sp.coo_array(abs(K))
    rows = np.ones(K.shape[0])
    columns = np.ones(K.shape[1])
    for _ in range(_MOST_ROUNDS):
        sizes = entries.data * rows[entries.row] * columns[entries.col]
        row_factors = _halfway_to_one(sizes, entries.row, len(rows))
        column_factors = _halfway_to_one(sizes, entries.col, len(columns))
        if (row_factors == 1).all() and (column_factors == 1).all():
            break
        rows *= row_factors
        columns *= column_factors
    return Equilibration(rows=rows, columns=columns)


def _halfway_to_one(sizes: np.ndarray, line: np.ndarray, lines: int) -> np.ndarray:
    largest = np.zeros(lines)
    np.maximum.at(largest, line, sizes)
    return 2.0 ** -np.trunc(np.log2(np.where(largest > 0, largest, 1)) / 2)


def evening_weights(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the columns and for the rows of a small non-negative matrix, that make their sums about equal."""
    rows = np.ones(len(gains))
    for _ in range(_EVENING_ROUNDS):
        columns = reciprocal(rows @ gains)
        rows = reciprocal(gains @ columns)
    return columns, rows
