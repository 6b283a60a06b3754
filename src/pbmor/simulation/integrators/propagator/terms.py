"""Which terms the polynomial of a step has, and at which nodes it is interpolated.

Its variables are the coefficients of the inputs in N on that step: their means, their slopes, and so
on. Each is scaled to run from -1 to 1. A term is a product of Chebyshev polynomials, and is given by its degrees.

See A. Chkifa, A. Cohen and C. Schwab, "High-dimensional adaptive sparse polynomial interpolation and applications to
parametric PDEs", Found. Comput. Math. 14 (2014).
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

MOST_TERMS = 600
# A coefficient beyond the mean acts in opposite ways within a step. About this share of its effect is left, and the
# terms that confirm the others allow for a larger one.
_UNCANCELLED = 1 / 30
_UNCANCELLED_IF_FINE = 1 / 5
_FINER = 10  # the terms that confirm the others reach down to this much smaller sizes

_Degrees = tuple[int, ...]


class Terms(NamedTuple):
    """They are sorted by their total degree, and with each term come all of lower degrees."""

    degrees: np.ndarray  # (terms, variables)
    least_columns: np.ndarray  # (terms,): an input's coefficient acts through a term if its relative size exceeds this

    @property
    def size(self) -> int:
        return len(self.degrees)

    def nodes(self) -> np.ndarray:
        """Return one point for each term, at which the polynomial is determined. Shape (terms, variables)."""
        return _leja_points(int(self.degrees.max(initial=0)) + 1)[self.degrees]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the value of each term at points of the shape (..., variables). Its shape is (..., terms)."""
        each = chebyshev.chebvander(points, int(self.degrees.max(initial=0)))  # (..., variables, degrees)
        return each[..., np.arange(points.shape[-1]), self.degrees].prod(axis=-1)

    def places_in(self, other: "Terms") -> list[int]:
        """Return where each of these terms stands among the other ones."""
        place = _places(other.degrees)
        return [place[degrees] for degrees in _places(self.degrees)]

    def recurrence(self) -> np.ndarray:
        """Return for each term a variable, and the terms with one and two degrees less in it, or -1."""
        place = _places(self.degrees)
        rows = [(0, -1, -1)]
        for degrees in list(place)[1:]:
            variable = next(k for k, degree in enumerate(degrees) if degree)
            lower, lowest = (place.get(_raised(degrees, variable, by), -1) for by in (-1, -2))
            rows.append((variable, lower, lowest))
        return np.array(rows)


CONSTANT = Terms(degrees=np.zeros((1, 0), dtype=int), least_columns=np.zeros(1))


def terms_for(reaches_by_input: list[np.ndarray], accuracy: float) -> tuple[Terms, Terms] | None:
    """Return the terms to simulate with, and the fewer ones that should already give that relative accuracy.

    Each input in N has a reach for each of its coefficients. That is the share of the way to the step's nearest
    singularity which the coefficient's range takes. The result is None if there would be too many terms.
    """
    reaches = np.concatenate(reaches_by_input)
    powers = np.concatenate([np.arange(len(own)) for own in reaches_by_input])
    if not reaches.sum() < 1:
        return None
    decays = (reaches / (1 + np.sqrt(1 - reaches**2))).tolist()
    # The largest term's effect may add up over the steps until it is as large as the outputs.
    least = accuracy * (max(decays) or 1.0)
    crude = _larger_than(decays, powers, least, _UNCANCELLED)
    fine = _larger_than(decays, powers, least / _FINER, _UNCANCELLED_IF_FINE)
    if crude is None or fine is None:
        return None
    # The reaches are only a guess, so the difference must show the next term in every direction.
    is_used = np.any(list(crude), axis=0)
    is_level = powers == 0
    is_checked = is_level | np.roll(is_used, 1)  # a higher coefficient, only if the one before it matters
    for degrees, size in crude.items():
        own = np.flatnonzero(degrees)
        is_next = is_checked * (is_level & is_level[own].all() if own.size else True)
        is_next[own] |= own.size == 1
        for variable in np.flatnonzero(is_next).tolist():
            higher = _raised(degrees, variable, 1)
            if all(_raised(higher, k, -1) in crude for k in own.tolist()):
                fine.setdefault(higher, size * decays[variable])
    return _sorted(fine, accuracy / _FINER), _sorted(crude, accuracy)


def _larger_than(
    decays: list[float], powers: np.ndarray, least: float, uncancelled: float
) -> dict[_Degrees, float] | None:
    """Return the expected size of each term that exceeds the least."""
    sizes: dict[_Degrees, float] = {(): 1.0}
    for decay, power in zip(decays, powers, strict=True):
        longer = {}
        for degrees, size in sizes.items():
            longer[*degrees, 0] = size
            is_first_to_cancel = power and not np.dot(degrees, powers[: len(degrees)])
            degree = 1
            size = size * decay * (uncancelled if is_first_to_cancel else 1)
            while size >= least and len(longer) <= MOST_TERMS:
                longer[*degrees, degree] = size
                degree = degree + 1
                size = size * decay
        if len(longer) > MOST_TERMS:
            return None
        sizes = longer
    return sizes


def _sorted(sizes: dict[_Degrees, float], accuracy: float) -> Terms:
    degrees = sorted(sizes, key=sum)
    with np.errstate(divide="ignore"):
        return Terms(np.array(degrees), accuracy / np.array([sizes[one] for one in degrees]))


def _raised(degrees: _Degrees, variable: int, by: int) -> _Degrees:
    return (*degrees[:variable], degrees[variable] + by, *degrees[variable + 1 :])


def _places(degrees: np.ndarray) -> dict[_Degrees, int]:
    return {tuple(row): place for place, row in enumerate(degrees.tolist())}


@functools.cache
def _leja_points(count: int) -> np.ndarray:
    """Return points in [-1, 1], of which each is as far as it can be from those before it."""
    candidates = np.cos(np.linspace(0, np.pi, 4097))
    points = [0.0]
    distances = np.abs(candidates)
    while len(points) < count:
        points.append(candidates[distances.argmax()])
        distances = 2 * distances * np.abs(candidates - points[-1])
    return np.array(points)
