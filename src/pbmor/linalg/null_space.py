"""The null spaces of a matrix that is singular within rounding, and solves with it on the rest of the space."""

import functools

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import Matrix, dense, is_sparse, scaled
from pbmor.linalg.dissection import dissection_of
from pbmor.linalg.equilibration import equilibration
from pbmor.linalg.interface import Solver
from pbmor.linalg.large import large_solver
from pbmor.linalg.lu import LU
from pbmor.linalg.solvers import factorize
from pbmor.linalg.subspace import svd

_NULL = 3e-14  # a singular value of the equilibrated matrix below this is rounding
_NUDGE = 2e-15  # on the diagonal, so that no pivot is exactly zero
_DENSE_LIMIT = 600
_FIRST_BLOCK = 8
_LARGEST_BLOCK = 128
_ITERATIONS = 3  # each gains the square of the gap between rounding and the first true singular value


class NullSpaces:
    """`right` and `left` have a column for each null vector, or for the first _LARGEST_BLOCK of a large matrix."""

    def __init__(self, K: Matrix) -> None:
        self._rows, self._columns = equilibration(K)
        self._K = scaled(K, self._rows, self._columns)
        self._right, self._left = _by_svd(dense(self._K)) if K.shape[0] <= _DENSE_LIMIT else _by_iteration(self._K)
        self.right = self._columns[:, None] * self._right
        self.left = self._rows[:, None] * self._left

    @functools.cached_property
    def _bordered(self) -> Solver:
        blocks = [[sp.csr_array(self._K), sp.csr_array(self._left)], [sp.csr_array(self._right.T), None]]
        return factorize(sp.block_array(blocks, format="csr"), "A, even without its poles at zero,")

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        """One solution of K X = F, or of K' X = F, for a block F in the range."""
        before, after = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        padded = np.pad(before[:, None] * F, ((0, self._right.shape[1]), (0, 0)))
        return after[:, None] * self._bordered.solve(padded, transposed)[: len(F)]


def _by_svd(K: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    U, values, Vt = svd(K)
    is_null = values <= _NULL * max(1, values[0] / 4)
    return Vt[is_null].T, U[:, is_null]


def _by_iteration(K: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Inverse iteration for the smallest singular values, with a block that grows until it holds a regular one."""
    rng = np.random.default_rng(0)
    n = K.shape[0]
    nudged = sp.diags_array(_NUDGE * rng.uniform(1, 2, n)) - K
    solver = large_solver(nudged, dissection_of(K), "A") if is_sparse(nudged) else LU(nudged)
    block = _FIRST_BLOCK
    while True:
        X = rng.standard_normal((n, block))
        for _ in range(_ITERATIONS):
            Y = np.linalg.qr(solver.solve(X, transposed=True))[0]
            X = np.linalg.qr(solver.solve(Y))[0]
        _, values, right = svd(K @ X)
        count = int((values <= _NULL).sum())
        if count < block or block == _LARGEST_BLOCK:
            return X @ right[block - count :].T, Y @ svd(K.T @ Y)[2][block - count :].T
        block *= 2
