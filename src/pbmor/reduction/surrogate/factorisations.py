"""The few factorisations of a large model, each of which preconditions every place near its own."""

from typing import NamedTuple

import numpy as np

from pbmor.linalg.interface import Solver
from pbmor.system.evaluation.matrices import Matrices, has_costly_solves, solvers_that_fit
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.parameters import Point

_CONTRAST = 30  # beyond it, a correction underrates the error in the softer regions too much
_SHIFT_RATIO = 5  # beyond it, another shift is worth a cheap factorisation
_MOST_KEPT = 24


class Place(NamedTuple):
    """Where sE - A - sum_j u_j N_j is taken."""

    s: float
    point: Point
    u: np.ndarray


class _Kept(NamedTuple):
    s: float
    weights: np.ndarray  # of the pencil's terms
    solver: Solver


class Factorisations:
    """A cache of solvers. `count` is the number that it has held."""

    def __init__(self, terms: PencilTerms) -> None:
        self.terms = terms
        self.are_costly = has_costly_solves(terms.system) or terms.system.is_second_order
        self.room = min(solvers_that_fit(terms.system), _MOST_KEPT)
        self.kept: list[_Kept] = []
        self.count = 0

    def keep(self, place: Place, solver: Solver) -> Solver:
        """Add a solver, and return it."""
        self.kept.append(_Kept(s=place.s, weights=self.terms.weights(*place), solver=solver))
        self.count += 1
        return solver

    def exact(self, place: Place) -> Solver:
        """Factorise at the place."""
        if len(self.kept) >= self.room:
            del self.kept[min(1, len(self.kept) - 1)]  # the first is the most central
        return self.keep(place, Matrices(self.terms.system, place.point).factorize(place.s, place.u))

    def near(self, places: list[Place], *, is_first_exact: bool) -> list[Solver]:
        """Return each place's nearest solver, or a new one if none is near. Of costly ones, one at most is new."""
        before = self.count
        solvers = [self.exact(places[0])] if is_first_exact else []
        for place in places[len(solvers) :]:
            weights = self.terms.weights(*place)
            good = [one for one in self.kept if self._serves(one, place.s, weights)]
            if not good and not (self.are_costly and self.count > before):
                solvers.append(self.exact(place))
            else:
                solvers.append(min(good or self.kept, key=lambda one: self.terms.distance(weights, one.weights)).solver)
        return solvers

    def _serves(self, kept: _Kept, s: float, weights: np.ndarray) -> bool:
        is_alike = self.are_costly or max(s, kept.s) <= _SHIFT_RATIO * min(s, kept.s)
        return is_alike and self.terms.contrast(weights, kept.weights) <= _CONTRAST
