"""The few factorisations of a large model, each of which preconditions the pencil near its own point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.linalg.interface import Solver
from pbmor.system.evaluation.factorisation_costs import has_costly_solves
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.evaluation.solver_cache import SolverCache
from pbmor.system.parameters import Point

_CONTRAST = 30  # beyond it, a correction underrates the error in the softer regions too much
_SHIFT_RATIO = 5  # beyond it, another shift is worth a cheap factorisation
_MOST_KEPT = 24


class PencilPoint(NamedTuple):
    """Where sE - A - sum_j u_j N_j is taken."""

    s: float
    point: Point
    u: np.ndarray


class _Key(NamedTuple):
    number: int  # of the factorisation
    s: float
    weights: tuple[float, ...]  # of the pencil's terms


class Factorisations:
    """It finds the solvers that serve a point of the pencil. `count` is the number that it has held."""

    def __init__(self, terms: PencilTerms) -> None:
        self.terms = terms
        self.are_costly = has_costly_solves(terms.system) or terms.system.is_second_order
        self.cache: SolverCache[_Key] = SolverCache(terms.system, _MOST_KEPT)
        self.count = 0

    def keep(self, pencil_point: PencilPoint, factorize: Callable[[], Solver]) -> Solver:
        """Add a solver, and return it."""
        self.count += 1
        return self.cache.renew(_Key(self.count, pencil_point.s, tuple(self.terms.weights(*pencil_point))), factorize)

    def exact(self, pencil_point: PencilPoint) -> Solver:
        """Factorise there."""
        return self.keep(
            pencil_point,
            lambda: Matrices(self.terms.system, pencil_point.point).factorize(pencil_point.s, pencil_point.u),
        )

    def near(self, pencil_points: list[PencilPoint], *, is_first_exact: bool) -> list[Solver]:
        """Return each point's nearest solver, or a new one if none is near. Of costly ones, one at most is new."""
        before = self.count
        solvers = [self.exact(pencil_points[0])] if is_first_exact else []
        for pencil_point in pencil_points[len(solvers) :]:
            weights = self.terms.weights(*pencil_point)
            kept = list(self.cache.solvers)
            good = [one for one in kept if self._serves(one, pencil_point.s, weights)]
            if not good and not (self.are_costly and self.count > before):
                solvers.append(self.exact(pencil_point))
            else:
                nearest = min(good or kept, key=lambda one: self.terms.distance(weights, np.array(one.weights)))
                solvers.append(self.cache.solvers[nearest])
        return solvers

    def _serves(self, kept: _Key, s: float, weights: np.ndarray) -> bool:
        is_alike = self.are_costly or max(s, kept.s) <= _SHIFT_RATIO * min(s, kept.s)
        return is_alike and self.terms.contrast(weights, np.array(kept.weights)) <= _CONTRAST
