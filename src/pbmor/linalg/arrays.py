"""Dense and sparse matrices, treated alike."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError

Matrix = Any  # a NumPy array or a SciPy sparse array

MAX_ENTRIES = 2**27  # of any one dense array: 1 GB of doubles


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else np.ascontiguousarray(matrix)


def real_matrix(given: Any, name: str) -> Matrix:
    """A checked copy in double precision."""
    try:
        matrix = sp.csr_array(given) if sp.issparse(given) else np.asarray(given)
    except (TypeError, ValueError):
        raise PbmorError(f"{name} is not a rectangular array of numbers") from None
    if matrix.dtype.kind not in "biufc":
        raise PbmorError(f"{name} is not an array of numbers")
    entries: Any = matrix.data if sp.issparse(matrix) else matrix
    if not np.isfinite(entries).all():
        raise PbmorError(f"{name} holds NaN or infinite entries")
    if np.iscomplexobj(entries) and entries.imag.any():
        raise PbmorError(f"{name} has complex entries; pbmor handles real systems")
    return matrix.real.astype(float)


def has_entries(matrix: Matrix) -> bool:
    return bool((matrix.data if sp.issparse(matrix) else matrix).any())


def absolute_row_sums(matrix: Matrix) -> np.ndarray:
    return abs(matrix) @ np.ones(matrix.shape[1])
