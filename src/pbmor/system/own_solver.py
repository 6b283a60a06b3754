"""How a model brings along a solver that is faster than any factorisation of its matrices."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.interface import Solver
from pbmor.linalg.solvers import RescaledSolver
from pbmor.system.parameters import Point


class OwnSolver(Protocol):
    def factorize(self, s: complex, point: Point, u: np.ndarray | None) -> Solver | None:
        """Solves with sE - A - sum_j u_j N_j. None hands the work to the general solvers."""


@dataclass(frozen=True, eq=False)
class RescaledOwnSolver:
    """For the pencil  left (sE - A - ...) right."""

    original: OwnSolver
    left: sp.csr_array
    right: sp.csr_array

    def factorize(self, s: complex, point: Point, u: np.ndarray | None) -> Solver | None:
        solver = self.original.factorize(s, point, u)
        return None if solver is None else RescaledSolver(solver, self.left, self.right)


@dataclass(frozen=True, eq=False)
class PaddedOwnSolver:
    """For the same pencil with further inputs, which have no N."""

    original: OwnSolver
    inputs: int  # of the original

    def factorize(self, s: complex, point: Point, u: np.ndarray | None) -> Solver | None:
        return self.original.factorize(s, point, None if u is None else u[: self.inputs])
