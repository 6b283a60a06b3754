"""The slow end of the spectrum: the poles at zero with their invariant subspaces, and the slowest of the others.

A pole is zero if A is singular within the rounding of its own entries. How fast other poles are plays no part.
"""

import contextlib
import copy
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from pbmor.errors import SingularError
from pbmor.linalg.arrays import Matrix
from pbmor.linalg.interface import Solver
from pbmor.linalg.null_space import NullSpaces
from pbmor.spectrum.rates import mass_roots
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_CLEARLY_REGULAR = 1e11  # a solve with A that amplifies less than this rules out a pole at zero
_ORTHOGONAL = 1e-6  # a cosine between left and right null vectors below this means a chain, as of a free mass
_BLURRED = 1e-4  # of the next slowest rate
_CLEAR = 2  # times what rounding every entry in the same direction could bring
_LONGEST_CHAIN = 8
_POWER_STEPS = 6


class SlowPoles:
    """Of (A + sum_j u_j N_j, E).

    `right` and `left` span the states that do not decay, and the quantities that are conserved. Each has orthonormal
    columns, the null vectors of A first. Without `has_chains` there are no others, and E may be singular.
    """

    def __init__(self, at: Matrices, u: np.ndarray | None = None, *, has_chains: bool = True) -> None:
        self.at = at
        self.u = u
        self.weights = mass_roots(at)[:, None]
        self.right = self.left = np.empty((at.system.order, 0))
        self._A = A = at.frozen(u)
        regular = None
        with contextlib.suppress(SingularError):
            regular = at.factorize(0.0, u)
        if regular is not None and _amplification(regular, A) < _CLEARLY_REGULAR:
            self.solver: Solver = regular
            return
        self.solver = null = NullSpaces(A)
        self.right = np.linalg.qr(null.right)[0]
        self.left = np.linalg.qr(null.left)[0]
        if null.right.size and has_chains:
            self.right = self._with_chains(null.right, null.left, transposed=False)
            self.left = self._with_chains(null.left, null.right, transposed=True)
            count = min(self.right.shape[1], self.left.shape[1])
            self.right = self.right[:, :count]
            self.left = self.left[:, :count]
        if regular is not None and self.is_blurred and self._stands_clear_of_rounding():
            self.solver = regular
            self.right = self.right[:, :0]
            self.left = self.left[:, :0]
            del self.slowest_rate

    @property
    def is_blurred(self) -> bool:
        """Whether rounding in A could move a lone pole at zero as far as the other slow ones, as a huge penalty
        that ties two states does."""
        if self.zeros != 1 or self.slowest_rate is None:
            return False
        mass = abs((self.left.T @ (self.at.E @ self.right)).item())
        return self._rounding() > _BLURRED * self.slowest_rate * mass

    def _stands_clear_of_rounding(self) -> bool:
        return abs((self.left.T @ (self._A @ self.right)).item()) > _CLEAR * self._rounding()

    def _rounding(self) -> float:
        return float(np.finfo(float).eps * (np.abs(self.left).T @ (abs(self._A) @ np.abs(self.right))).item())

    @property
    def zeros(self) -> int:
        return self.right.shape[1]

    @cached_property
    def slowest_rate(self) -> float | None:
        """The size of the slowest pole that is not zero, roughly. None if there is none, or none could be found."""
        if self.zeros == self.at.system.order:
            return None
        x = np.random.default_rng(0).standard_normal(self.weights.shape) / self.weights
        growth = []
        try:
            for _ in range(_POWER_STEPS):
                x = self.deflated(x)
                x = self.deflated(self.solver.solve(self.at.E @ (x / norm(self.weights * x))))
                growth.append(norm(self.weights * x))
        except (SingularError, np.linalg.LinAlgError):
            return None
        # An oscillating pair makes the growth alternate.
        return float(1 / np.sqrt(growth[-1]) / np.sqrt(growth[-2])) if min(growth) > 0 else None

    def within(self, model: System, Q: np.ndarray) -> "SlowPoles":
        """The same poles at zero, in a model that was projected onto a basis that holds their vectors."""
        result = copy.copy(self)
        result.at = Matrices(model, self.at.point)
        result.right = Q.T @ self.right
        result.left = Q.T @ self.left
        return result

    def led_by(self, right: np.ndarray, left: np.ndarray, *, with_zeros: bool) -> "SlowPoles":
        """Further vectors for a method to keep, as it keeps those of the poles at zero. `zeros` counts them too."""
        result = copy.copy(self)
        count = with_zeros * self.zeros
        result.right = np.linalg.qr(np.hstack([right, self.right[:, :count]]))[0]
        result.left = np.linalg.qr(np.hstack([left, self.left[:, :count]]))[0]
        return result

    def deflated(self, X: np.ndarray, transposed: bool = False) -> np.ndarray:
        """States, or left vectors, without their part that belongs to the poles at zero."""
        if not self.zeros:
            return X
        own, other, E = (self.left, self.right, self.at.E.T) if transposed else (self.right, self.left, self.at.E)
        return X - own @ np.linalg.solve(other.T @ (E @ own), other.T @ (E @ X))

    def _with_chains(self, null: np.ndarray, other: np.ndarray, *, transposed: bool) -> np.ndarray:
        """Add every x with A x = E z for a z that is already there. That is solvable where E z is in A's range."""
        E = self.at.E.T if transposed else self.at.E
        weights = self.weights
        tests = np.linalg.qr(weights * other)[0] / weights
        basis = null
        for _ in range(_LONGEST_CHAIN):
            Z = np.linalg.qr(weights * basis)[0] / weights
            cosines, combinations = np.linalg.svd(tests.T @ (E @ Z))[1:]
            in_range = Z @ combinations[int((cosines > _ORTHOGONAL).sum()) :].T
            if null.shape[1] + in_range.shape[1] <= basis.shape[1]:
                break
            basis = np.hstack([null, self.solver.solve(E @ in_range, transposed)])
        return np.linalg.qr(basis)[0]


def _amplification(solver: Solver, A: Matrix) -> float:
    """By how much a solve can amplify rounding in A's entries, roughly. The first round takes out the units."""
    magnitudes = abs(A)
    rng = np.random.default_rng(0)
    x = np.ones(A.shape[0])
    for _ in range(2):
        before = np.abs(x)
        # A positive right-hand side meets a conserved sum head-on, and a random one meets anything else.
        signs = np.c_[np.ones(len(x)), rng.standard_normal(len(x))]
        x = np.abs(solver.solve((magnitudes @ before)[:, None] * signs)).max(axis=1)
    return float(x.max() / before.max())
