"""Solves by CG or GMRES, for matrices whose exact factors would be too large or are not needed."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, gmres

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import absolute_row_sums
from pbmor.progress.tasks import doing
from pbmor.threads import checkpoint, interruptible

_ACCURACY = 1e-11  # of the residual, relative to the right-hand side
_BACKWARD_ERROR = 1e-13  # where rounding keeps the residual above that, this much will do
_RESTART = 40

Approximation = Callable[[np.ndarray, bool], np.ndarray]  # (F, transposed) -> roughly K^-1 F


class NotConvergedError(PbmorError):
    pass


class Iterative:
    def __init__(
        self, K: sp.csr_array, roughly: Approximation, name: str, *, symmetric: bool, steps: int = 400
    ) -> None:
        """`symmetric` asks for CG, and holds for the approximation too."""
        self.K = K
        self.roughly = roughly
        self.name = name
        self.symmetric = symmetric
        self.steps = steps

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(F) and not np.iscomplexobj(self.K):
            return self.solve(F.real, transposed) + 1j * self.solve(F.imag, transposed)
        X = np.zeros(F.shape, np.result_type(F, self.K.dtype))
        for f, x in zip(F.reshape(len(F), -1).T, X.reshape(len(F), -1).T, strict=True):
            if f.any():
                x[:] = self._solve_one(f, transposed)
        return X

    def _solve_one(self, f: np.ndarray, transposed: bool) -> np.ndarray:
        K = self.K.T if transposed else self.K

        def precondition(x: np.ndarray) -> np.ndarray:
            checkpoint()
            return self.roughly(x, transposed)

        M = LinearOperator(K.shape, precondition, dtype=K.dtype)
        # Beside |K| |x|, the residual cannot fall below rounding. The first approximation tells the size of x.
        floor = _BACKWARD_ERROR * np.linalg.norm(absolute_row_sums(K, np.abs(precondition(f))))
        with np.errstate(all="ignore"):
            if self.symmetric:
                x, failed = cg(K, f, M=M, rtol=_ACCURACY, atol=floor, maxiter=self.steps)
            else:
                x, failed = gmres(
                    K, f, M=M, rtol=_ACCURACY, atol=floor, restart=_RESTART, maxiter=math.ceil(self.steps / _RESTART)
                )
        if failed:
            raise NotConvergedError(
                f"the iterative solve with {self.name} did not converge in {self.steps} steps. It may be singular or "
                "indefinite; with more memory it would be factorised exactly"
            )
        return x


def by_diagonal(K: sp.csr_array) -> Approximation:
    inverse = 1 / K.diagonal()
    return lambda F, transposed: (inverse * F.T).T


def by_multigrid(K: sp.csr_array, *, symmetric: bool) -> Approximation:
    """One cycle of smoothed aggregation, by PyAMG. For a complex shift, it is built for a real one of that size."""
    import pyamg

    doing(f"setting up multigrid for {K.shape[0]:,} states")
    if np.iscomplexobj(K):
        K = K.real + np.sign(K.diagonal().imag.sum()) * K.imag

    @functools.cache
    def cycle(transposed: bool) -> LinearOperator:
        M = sp.csr_array(K.T if transposed else K)
        M.indices = M.indices.astype(np.int32)
        M.indptr = M.indptr.astype(np.int32)
        # The default weighting estimates an eigenvalue from an unseeded random start.
        options = {
            "symmetry": "symmetric" if symmetric else "nonsymmetric",
            "smooth": ("jacobi", {"weighting": "local"}),
        }
        return interruptible(lambda: pyamg.smoothed_aggregation_solver(M, max_coarse=300, **options).aspreconditioner())

    def roughly(F: np.ndarray, transposed: bool) -> np.ndarray:
        M = cycle(transposed and not symmetric)
        return M @ F.real + 1j * (M @ F.imag) if np.iscomplexobj(F) else M @ F

    return roughly
