"""Dense and sparse matrices, treated alike."""

from typing import TypeAlias, TypeGuard

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pbmor.errors import PbmorError

Matrix: TypeAlias = np.ndarray | sp.csr_array
MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix  # as users give one

MAX_ENTRIES = 2**27  # of any one dense array: 1 GB of doubles


def is_sparse(matrix: object) -> TypeGuard[sp.csr_array]:
    return bool(sp.issparse(matrix))


def stored_entries(matrix: Matrix) -> np.ndarray:
    return matrix.data if is_sparse(matrix) else matrix


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if is_sparse(matrix) else np.ascontiguousarray(matrix)


def real_matrix(given: object, name: str) -> Matrix:
    """A checked copy in double precision."""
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
    return matrix.real.astype(float)


def absolute_row_sums(matrix: Matrix) -> np.ndarray:
    return abs(matrix) @ np.ones(matrix.shape[1])
