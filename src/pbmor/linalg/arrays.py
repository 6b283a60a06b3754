"""Dense and sparse matrices, treated alike."""

import math
from typing import TypeAlias, TypeGuard

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pbmor.errors import PbmorError

Matrix: TypeAlias = np.ndarray | sp.csr_array
MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix  # as users give one

ROUNDING = 1e-14  # of an entry, as a share of the diagonal
MAX_ENTRIES = 2**27  # of any one dense array: 1 GB of doubles
_FEW_VECTORS = 4


def is_sparse(matrix: object) -> TypeGuard[sp.csr_array]:
    return bool(sp.issparse(matrix))


def stored_entries(matrix: Matrix) -> np.ndarray:
    return matrix.data if is_sparse(matrix) else matrix


def as_graph(matrix: sp.csr_array) -> sp.csr_array:
    """Return it with 32-bit indices, since the graph algorithms of older SciPy releases take no others."""
    return sp.csr_array((matrix.data, *sp.safely_cast_index_arrays(matrix)), shape=matrix.shape)


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if is_sparse(matrix) else np.ascontiguousarray(matrix)


def real_matrix(given: object, name: str) -> Matrix:
    """A checked copy in double precision."""
    if np.ma.is_masked(given):
        raise PbmorError(f"{name} has masked entries")
    try:
        matrix = sp.csr_array(given) if sp.issparse(given) else np.asarray(given)
    except (TypeError, ValueError):
        raise PbmorError(f"{name} is not a rectangular array of numbers") from None
    if matrix.dtype.kind not in "biufc":
        raise PbmorError(f"{name} is not an array of numbers")
    entries = stored_entries(matrix)
    if not np.isfinite(entries).all():
        raise PbmorError(f"{name} holds NaN or infinite entries")
    if np.iscomplexobj(entries) and entries.imag.any():
        raise PbmorError(f"{name} has complex entries; pbmor handles real systems")
    copy = matrix.real.astype(float)
    if is_sparse(copy) and copy.shape[-1] > copy.shape[0]:
        copy.sum_duplicates()  # or SciPy's sums would need work arrays as long as a row, which for H is n^2
    return copy


def absolute_row_sums(matrix: Matrix, column_factors: np.ndarray | None = None) -> np.ndarray:
    return abs(matrix) @ (np.ones(matrix.shape[1]) if column_factors is None else column_factors)


def scaled(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    """diag(rows) M diag(columns)."""
    if is_sparse(matrix):
        result = sp.csr_array(matrix, copy=True)
        result.data = np.repeat(rows, np.diff(result.indptr)) * result.data * columns[result.indices]
        return result
    return rows[:, None] * matrix * columns


def sparse_placed(block: Matrix, shape: tuple[int, ...], row: int, column: int) -> sp.csr_array:
    """Put the block into a larger matrix of zeros, with its first entry in that row and column."""
    entries = sp.coo_array(block)
    return sp.csr_array((entries.data, (entries.row + row, entries.col + column)), shape=shape)


def spread(sizes: np.ndarray) -> float:
    """The largest over the smallest, of those that are not zero."""
    positive = sizes[sizes > 0]
    return float(positive.max() / positive.min()) if positive.size else 1.0


def reciprocal(sizes: np.ndarray) -> np.ndarray:
    """1 / sizes, and 1 where a size is zero."""
    return 1 / np.where(sizes > 0, sizes, 1.0)


def is_symmetric(M: Matrix, tolerance: float = 100 * ROUNDING) -> bool:
    """Each pair of entries is measured against its own two rows, and against nothing that only one of them holds."""
    gaps = sp.coo_array(abs(M - M.T))
    if not gaps.nnz:
        return True
    magnitudes = sp.csr_array(abs(M))
    sizes = np.sqrt(absolute_row_sums(magnitudes.minimum(magnitudes.T)))
    return bool((gaps.data <= tolerance * sizes[gaps.row] * sizes[gaps.col]).all())


def times_rows(M: Matrix, X: np.ndarray) -> np.ndarray:
    """M x for each row x of X. For a few vectors, SciPy's sparse product is quicker with one at a time."""
    if is_sparse(M) and 0 < len(X) <= _FEW_VECTORS:
        return np.array([M @ x for x in X])
    return (M @ X.T).T


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """Return evenly spaced rows, from the first on, and no more than so many."""
    return rows[:: math.ceil(len(rows) / most)]
