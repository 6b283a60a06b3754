"""The few factorisations of a large model, each of which serves every place near its own."""

from typing import NamedTuple

import numpy as np

from pbmor.linalg.interface import Solver
from pbmor.system.matrices import Matrices, has_costly_solves, solvers_that_fit
from pbmor.system.parameters import Point
from pbmor.system.pencil import PencilTerms

_CONTRAST = 30  # beyond it, a correction underrates the error in the softer regions too much
_MOST_KEPT = 8


class Place(NamedTuple):
    s: complex
    point: Point
    u: np.ndarray


class _Kept(NamedTuple):
    weights: np.ndarray
    solver: Solver


class Preconditioners:
    def __init__(self, terms: PencilTerms) -> None:
        self.terms = terms
        self.are_costly = has_costly_solves(terms.system)
        self.most = min(solvers_that_fit(terms.system), _MOST_KEPT)
        self.kept: list[_Kept] = []
        self.factorisations = 0

    def keep(self, place: Place, solver: Solver) -> None:
        self.kept.append(_Kept(weights=self.terms.weights(*place), solver=solver))
        self.factorisations += 1

    def exact(self, place: Place) -> Solver:
        if len(self.kept) >= self.most:
            del self.kept[min(1, len(self.kept) - 1)]  # the first is the most central
        self.keep(place, Matrices(self.terms.system, place.point).factorize(place.s, place.u))
        return self.kept[-1].solver

    def near(self, place: Place, *, may_factorise: bool = True) -> Solver:
        """A new one takes a real shift of the same size, which costs a quarter or less."""
        weights = self.terms.weights(*place)
        good = [one for one in self.kept if self.terms.contrast(weights, one.weights) <= _CONTRAST]
        if not good and (may_factorise or not self.kept):
            return self.exact(place._replace(s=abs(place.s)))
        return min(good or self.kept, key=lambda one: self.terms.distance(weights, one.weights)).solver
