"""LU factorisations that serve plain and transposed solves, and refuse singular matrices."""

import functools

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pbmor.errors import SingularError
from pbmor.linalg.arrays import Matrix, absolute_row_sums

MAX_AMPLIFICATION = 1e14  # of a solve; beyond it, rounding in K leaves fewer than two digits


class LU:
    def __init__(self, K: Matrix, name: str, row_sizes: np.ndarray | None) -> None:
        self.is_complex = np.iscomplexobj(K)
        self.is_sparse = sp.issparse(K)
        singular = SingularError(f"{name} is singular")
        if self.is_sparse:
            # Finite element matrices have a full diagonal, and fill in far less under a symmetric ordering.
            ordering = "MMD_AT_PLUS_A" if K.diagonal().all() else "COLAMD"
            try:
                self._lu = splu(sp.csc_array(K), permc_spec=ordering, diag_pivot_thresh=0.01, relax=1, panel_size=4)
            except RuntimeError:
                raise singular from None
        else:
            getrf, self._getrs = la.get_lapack_funcs(("getrf", "getrs"), (K,))
            *self._lu, zero_pivot = getrf(K)
            if zero_pivot:
                raise singular
        sizes = absolute_row_sums(K) if row_sizes is None else row_sizes
        if not np.abs(self.solve(sizes * _probe(K.shape[0]))).max() < MAX_AMPLIFICATION:
            raise singular

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(F) and not self.is_complex:
            return self.solve(F.real, transposed) + 1j * self.solve(F.imag, transposed)
        if not F.size:
            return F
        if self.is_sparse:
            return self._lu.solve(F, "T" if transposed else "N")
        return self._getrs(*self._lu, F, trans=int(transposed))[0]


@functools.lru_cache(maxsize=8)
def _probe(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(size)
