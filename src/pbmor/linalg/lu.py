"""LU factorisations, dense or sparse, that serve plain and transposed solves."""

import functools

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from pbmor.linalg.arrays import Matrix, stored_entries
from pbmor.threads import interruptible

_THIN = 3  # entries in a row, with which hardly any fill in
_LONG_FACTORISATION = 3000  # from this order on, it may take so long that Ctrl-C must be heard meanwhile


class LU:
    """Raises a `LinAlgError` at a pivot that is exactly zero, and checks nothing else."""

    def __init__(self, K: Matrix, order: np.ndarray | None = None) -> None:
        """`order` is one of elimination that is known to be cheap, and saves finding one."""
        self.order = order if sp.issparse(K) and K.diagonal().all() else None
        self.is_complex = np.iscomplexobj(K)
        self.is_sparse = sp.issparse(K)
        factor = self._factor_sparse if self.is_sparse else self._factor_dense
        # SciPy never frees SuperLU's factors on another thread than their own. So only a long wait is worth one.
        is_quick = self.is_sparse and (order is not None or stored_entries(K).size < _THIN * K.shape[0])
        if is_quick or K.shape[0] < _LONG_FACTORISATION:
            factor(K)
        else:
            interruptible(functools.partial(factor, K))

    def _factor_sparse(self, K: sp.csr_array) -> None:
        # Finite element matrices have a full diagonal, and fill in far less under a symmetric ordering.
        ordering = "MMD_AT_PLUS_A" if K.diagonal().all() else "COLAMD"
        if ordering == "COLAMD" and structural_rank(sp.csr_matrix(K != 0)) < K.shape[0]:
            raise la.LinAlgError  # SuperLU may crash on that
        if self.order is not None:
            K = sp.csr_array(K)[self.order][:, self.order]
            ordering = "NATURAL"
        try:
            self._lu = splu(sp.csc_array(K), permc_spec=ordering, diag_pivot_thresh=0.01, relax=1, panel_size=4)
        except RuntimeError:
            raise la.LinAlgError from None

    def _factor_dense(self, K: Matrix) -> None:
        getrf, self._getrs = la.get_lapack_funcs(("getrf", "getrs"), (K,))
        self._lu, self._pivots, zero_pivot = getrf(K)
        if zero_pivot:
            raise la.LinAlgError

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(F) and not self.is_complex:
            return self.solve(F.real, transposed) + 1j * self.solve(F.imag, transposed)
        if not F.size:
            return F
        if self.order is not None:
            X = np.empty(F.shape, complex if self.is_complex else float)
            X[self.order] = self._lu.solve(F[self.order], "T" if transposed else "N")
            return X
        if self.is_sparse:
            return self._lu.solve(F, "T" if transposed else "N")
        # SciPy renumbers the pivots in place while it solves, so threads must not share them.
        return self._getrs(self._lu, self._pivots.copy(), F, trans=int(transposed))[0]
