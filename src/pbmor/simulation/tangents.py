"""The sensitivities s = dx/dp obey  E s' + (dE/dp) x' = (A + J + sum_j u_j N_j) s + dF/dp,  where E x' = F.

They are integrated beside the state, as its tangents. Outputs then come in blocks: y, and then one for each parameter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.linalg.arrays import Matrix
from pbmor.linalg.interface import Solver
from pbmor.simulation.guards.values import GuardedMatrices
from pbmor.simulation.problem import BilinearProblem, bilinear_rates
from pbmor.system.parameters import Point
from pbmor.system.system import System
from pbmor.system.tangents import Tangents


class TangentProblem:
    """For the general integrator. The state is x, followed by its tangents."""

    def __init__(self, system: System, tangents: Tangents, point: Point) -> None:
        self.at = GuardedMatrices(system, point, slides=False)
        self.state = BilinearProblem(self.at)
        self.slopes = [BilinearProblem(self.at.derivative((name,))) for name in tangents.names]
        self.names = tangents.names
        self.units = tangents.units(point[None])[0]
        self.start = np.tile(self.state.start, tangents.blocks)
        self.outputs = self.state.outputs * tangents.blocks
        self.fastest_rate = self.state.fastest_rate
        self.rounding = self.state.rounding
        self.guards = self.state.guards

    def mass(self, X: np.ndarray) -> np.ndarray:
        return self._linear(BilinearProblem.mass, X)

    def observe(self, X: np.ndarray) -> np.ndarray:
        return self._linear(BilinearProblem.observe, X)

    def system_states(self, X: np.ndarray) -> np.ndarray:
        return X[:, : self.at.system.order]

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        x, *tangents = np.split(X, 1 + len(self.slopes), axis=1)
        blocks = [self.state.rates(x, u)]
        for s, slope, name, unit in zip(tangents, self.slopes, self.names, self.units, strict=True):
            by_parameter = bilinear_rates(slope.matrices, x, u) + u @ slope.matrices.B.T
            block = bilinear_rates(self.at, s, u) + unit * by_parameter
            blocks.append(sum((term.tangent(x, u, s, name, unit) for term in self.at.nonlinear_terms), block))
        return np.hstack(blocks)

    def factorize(self, s: complex, x: np.ndarray, u: np.ndarray) -> Solver:
        x, *tangents = np.split(x, 1 + len(self.slopes))
        below = []
        for tangent, slope, name, unit in zip(tangents, self.slopes, self.names, self.units, strict=True):
            block = unit * (s * slope.matrices.E - slope.matrices.frozen(u))
            for term in self.at.nonlinear_terms:
                block = block - term.jacobian_change(x, u, tangent, name, unit)
            below.append(block)
        return _Triangular(diagonal=self.state.factorize(s, x, u), below=below)

    def _linear(self, product: Callable[[BilinearProblem, np.ndarray], np.ndarray], X: np.ndarray) -> np.ndarray:
        x, *tangents = np.split(X, 1 + len(self.slopes), axis=1)
        parts = zip(tangents, self.slopes, self.units, strict=True)
        return np.hstack(
            [product(self.state, x), *(product(self.state, s) + c * product(one, x) for s, one, c in parts)]
        )


class _Triangular(NamedTuple):
    """Every diagonal block is the same, and only the first block column has others."""

    diagonal: Solver
    below: list[Matrix]

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        assert not transposed
        first, *others = np.split(F, 1 + len(self.below))
        x = self.diagonal.solve(first)
        rest = np.column_stack([one - block @ x for one, block in zip(others, self.below, strict=True)])
        return np.r_[x, self.diagonal.solve(rest).T.ravel()]
