"""Sparse changes of basis that turn a matrix's null vectors into zero rows and columns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.errors import SingularError
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.null_space import NullSpaces
from pbmor.linalg.solvers import factorize

_DENSE_LIMIT = 300
_NULL = 1e-13  # a singular value, or an entry of a null vector, below this share is rounding
_SCALING_SWEEPS = 4


class Deficiency(NamedTuple):
    """The last `nullity` rows and columns of  left M right  are zero within rounding."""

    left: sp.csr_array
    right: sp.csr_array
    nullity: int


def deficiency_of(M: sp.csr_array) -> Deficiency:
    """Null vectors are sought in each part of the matrix on its own, and so stay as sparse as the parts."""
    M = sp.csr_array(M, copy=True)
    M.eliminate_zeros()
    is_empty = np.diff(M.indptr) == 0, np.diff(sp.csr_array(M.T).indptr) == 0
    left, right = (_Side(empty) for empty in is_empty)
    rows, columns = (np.flatnonzero(~empty) for empty in is_empty)
    rest = M[rows][:, columns]
    if rest.nnz and (len(rows) <= _DENSE_LIMIT or not _is_regular(rest)):
        for some_rows, some_columns in _parts(rest):
            on_left, on_right = _null_vectors(rest[some_rows][:, some_columns])
            left.add(rows[some_rows], on_left)
            right.add(columns[some_columns], on_right)
    return Deficiency(left=sp.csr_array(left.basis().T), right=right.basis(), nullity=int(right.is_null.sum()))


def part_labels(M: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """For each row and each column, which of the blocks that share no entry it lies in."""
    labels = connected_components(sp.block_array([[None, M != 0], [(M != 0).T, None]]), directed=False)[1]
    return labels[: M.shape[0]], labels[M.shape[0] :]


def inverse_by_blocks(M: sp.csr_array, name: str) -> sp.csr_array:
    """Return the inverse, which is full within each of the blocks that share no entry. Messages use that name."""
    row_part, column_part = part_labels(M)
    rows_in, columns_in = (
        sp.csr_array((np.ones(len(one)), (np.arange(len(one)), one))) for one in (row_part, column_part)
    )
    sizes = np.bincount(row_part)
    # One solve gives a column of every block's inverse.
    place = np.empty(len(row_part), int)
    place[np.argsort(row_part, kind="stable")] = np.arange(len(row_part)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    solutions = factorize(M, name).solve(np.eye(sizes.max())[place])
    i, j = (columns_in @ rows_in.T).nonzero()
    inverse = sp.csr_array((solutions[i, place[j]], (i, j)), shape=M.shape)
    inverse.eliminate_zeros()
    return inverse


class _Side:
    """The identity, with each null vector in the place of one unit vector."""

    def __init__(self, is_empty: np.ndarray) -> None:
        self.is_null = is_empty.copy()
        self.size = len(is_empty)
        self.entries = [(np.ones(self.size), np.arange(self.size), np.arange(self.size))]

    def add(self, where: np.ndarray, vectors: np.ndarray) -> None:
        if not vectors.size:
            return
        pivots = la.qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]]
        vectors = la.solve(vectors[pivots].T, vectors.T).T
        vectors[pivots] = 0
        rows, columns = np.nonzero(np.abs(vectors) > _NULL)
        self.entries.append((vectors[rows, columns], where[rows], where[pivots][columns]))
        self.is_null[where[pivots]] = True

    def basis(self) -> sp.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self.entries, strict=True))
        return sp.csr_array((values, (rows, columns)))[:, np.argsort(self.is_null, kind="stable")]


def _is_regular(M: sp.csr_array) -> bool:
    if M.shape[0] != M.shape[1]:
        return False
    try:
        return bool(factorize(M, "E"))
    except SingularError:
        return False


def _parts(M: sp.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each that has more than one entry."""
    labels = part_labels(M)
    rows, columns = (np.split(np.argsort(one, kind="stable"), np.cumsum(np.bincount(one))[:-1]) for one in labels)
    return (part for part in zip(rows, columns, strict=True) if max(map(len, part)) > 1)


def _null_vectors(M: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Left and right."""
    if M.shape[0] == M.shape[1] > _DENSE_LIMIT:
        if _is_regular(M):
            return np.empty((2, M.shape[0], 0))  # type: ignore[return-value]
        null = NullSpaces(M)
        return null.left, null.right
    even = M.toarray()
    rows = np.ones(M.shape[0])
    columns = np.ones(M.shape[1])
    for _ in range(_SCALING_SWEEPS):
        by_row, by_column = (np.sqrt(reciprocal(np.abs(even).max(axis=axis))) for axis in (1, 0))
        even = by_row[:, None] * even * by_column
        rows = rows * by_row
        columns = columns * by_column
    U, values, Vt = la.svd(even)
    rank = int((values > _NULL * values[0]).sum())
    return rows[:, None] * U[:, rank:], columns[:, None] * Vt[rank:].T
