"""What the general integrator needs to know:  E x' = f(x, u),  x(0) = start,  y = g(x)."""

from typing import Any, Protocol, Self

import numpy as np

from pbmor.forms.field import observed
from pbmor.linalg.arrays import stored_entries, times_rows
from pbmor.linalg.interface import Solver
from pbmor.simulation.guards.values import GuardedLaw, GuardedMatrices
from pbmor.simulation.runs import ROUNDING
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import System


class Problem(Protocol):
    """Blocks of states and of inputs have one row per moment."""

    outputs: int
    fastest_rate: float  # roughly; careful passes start with steps this short
    rounding: float  # of the state's norm, which no step's error needs to undercut
    guards: list[GuardedLaw]  # one for each pointwise law

    @property
    def start(self) -> np.ndarray:
        """x(0), of shape (order,)."""

    def mass(self, X: np.ndarray) -> np.ndarray:
        """E x."""

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        """f(x, u)."""

    def factorize(self, s: complex, x: np.ndarray, u: np.ndarray) -> Solver:
        """Solves with sE - J, for the Jacobian J of f at one state and input."""

    def observe(self, X: np.ndarray) -> np.ndarray:
        """g(x), which is linear."""

    def system_states(self, X: np.ndarray) -> np.ndarray:
        """The states that the guards read. Without guards it is never called."""


class BilinearProblem:
    """A system at one parameter point, without its feedthrough."""

    def __init__(self, matrices: Matrices) -> None:
        self.matrices = matrices
        self.start = np.zeros(matrices.system.order)
        self.observer: Any = matrices.C if matrices.system.basis is None else matrices.system.basis
        self.outputs = observed_size(matrices.system)
        self.fastest_rate = matrices.fastest_rate
        self.rounding = state_rounding(matrices)
        self.guards = matrices.guards if isinstance(matrices, GuardedMatrices) else []

    @classmethod
    def at(cls, system: System, point: Point) -> Self:
        return cls(GuardedMatrices(system, point))

    def mass(self, X: np.ndarray) -> np.ndarray:
        return times_rows(self.matrices.E, X)

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        total = bilinear_rates(self.matrices, X, u) + u @ self.matrices.B.T
        for term in self.matrices.nonlinear_terms:
            total += term.rates(X, u)
        return total

    def factorize(self, s: complex, x: np.ndarray, u: np.ndarray) -> Solver:
        return self.matrices.factorize(s, u, x)

    def observe(self, X: np.ndarray) -> np.ndarray:
        return X @ self.observer.T

    def system_states(self, X: np.ndarray) -> np.ndarray:
        return X


def bilinear_rates(at: Matrices, X: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return (A + sum_j u_j N_j) x."""
    total = times_rows(at.A, X)
    for j in at.system.bilinear_inputs:
        total += times_rows(at.N[j], X) * u[:, [j]]
    return total


def state_rounding(at: Matrices) -> float:
    """Return the norm below which a change from x0 is lost in a law. One from a steady state is no larger."""
    laws = [one for one in at.laws if one.law.offsets]
    starts = (np.linalg.norm(one.offsets) / (np.linalg.norm(stored_entries(one.law.readers)) or 1) for one in laws)
    return float(ROUNDING * np.sqrt(at.system.order) * max(starts, default=0.0))


def observed_size(system: System) -> int:
    return observed(system).shape[0]
