"""The one way to solve with a system's matrices: `factorize`, which returns a `Solver`."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import Matrix
from pbmor.linalg.lu import LU


class Solver(Protocol):
    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        """K^-1 F or K^-T F (never the conjugate transpose), for F of shape (n,) or (n, k)."""


def factorize(K: Matrix, name: str, row_sizes: np.ndarray | None = None) -> Solver:
    """A `SingularError` calls K by its name.

    `row_sizes` are those of the terms that K was summed from, so that cancellation among them counts as singular.
    """
    return LU(K, name, row_sizes)


class RescaledSolver:
    """Solves with  left K right,  for sparse `left` and `right` with one entry in each row and column."""

    def __init__(self, solver: Solver, left: sp.csr_array, right: sp.csr_array) -> None:
        self.solver = solver
        self.left_inverse = left.T.power(-1)
        self.right_inverse = right.T.power(-1)

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if transposed:
            return self.left_inverse.T @ self.solver.solve(self.right_inverse.T @ F, transposed=True)
        return self.right_inverse @ self.solver.solve(self.left_inverse @ F)
