"""Polynomials in the parameters, as products of Legendre's, and their fit to values at scattered points."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from pbmor.errors import PbmorError, warn
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import MAX_LENGTH
from pbmor.system.parameters import ParameterSpace, Points, PointsLike

_MOST_TERMS = 120
_CHARACTERS = 75  # of a polynomial's text, for each parameter and for its weight
_LEAST_POINTS = 3
_INDEPENDENT = 1e-8  # a polynomial's distance from the span of the others, and a point's leverage's from 1
_EXACT = 1e-13  # of the values
_LONGEST_LINE = 0.34  # of all points. More share a value only if that is the nominal one, which others vary about
_UNCOVERED = 0.25  # of a range, beyond the last point
_AT_A_CORNER = 0.05  # of each range
_AT_BARE_CORNERS = 10  # times the error at the points that are left out: the median over random points in two ranges


class Polynomials(NamedTuple):
    """Each is a product with one degree in each parameter, which runs from -1 to 1 on its scale in the space."""

    space: ParameterSpace
    degrees: np.ndarray  # (polynomials, parameters)

    @classmethod
    def of_total_degree(cls, space: ParameterSpace, degree: int) -> "Polynomials":
        """Return all whose degrees add up to no more."""
        return cls(space, np.diff(list(combinations_with_replacement(range(degree + 1), len(space))), prepend=0))

    def at(self, unit: np.ndarray) -> np.ndarray:
        """Return their values at points of the unit cube, shape (points, polynomials)."""
        factors = (legvander(2 * x - 1, k.max())[:, k] for x, k in zip(unit.T, self.degrees.T, strict=True))
        return math.prod(factors, start=np.ones((len(unit), len(self.degrees))))

    def weighted(self, weights: np.ndarray, least_share: float = 0.0) -> Coefficient:
        """Return their weighted sum, without those whose weights are below that share of the largest."""
        used = np.abs(weights) >= least_share * np.abs(weights).max()
        factors = [self._factor(name, f"degree_in_{name}") for name in self.space]
        nodes = {f"degree_in_{name}": k[used].astype(float) for name, k in zip(self.space, self.degrees.T, strict=True)}
        return Coefficient(" * ".join(factors), self.space, nodes, weights[used])

    def each(self) -> list[Coefficient]:
        """Return each as a plain expression."""
        return [Coefficient(self._product(degrees), self.space) for degrees in self.degrees]

    def as_text(self, weights: np.ndarray) -> str:
        """Return their weighted sum as a plain expression."""
        terms = zip(weights.tolist(), self.degrees, strict=True)
        return " + ".join(f"{weight!r}*{self._product(degrees)}" for weight, degrees in terms)

    def exponentials(self, terms: Iterable[tuple[np.ndarray, np.ndarray]]) -> dict[str, np.ndarray]:
        """Return a sum of matrices, each times the exponential of the polynomials with its weights."""
        added: dict[str, np.ndarray] = {}
        for weights, M in terms:
            text = f"exp({self.as_text(weights)})"
            added[text] = added.get(text, 0) + M
        return added

    def _product(self, degrees: np.ndarray) -> str:
        factors = (self._factor(name, str(k)) for name, k in zip(self.space, degrees, strict=True) if k)
        return "*".join(factors) or "1"

    def _factor(self, name: str, degree: str) -> str:
        low, high, scale = self.space[name]
        x, low, high = (f"log({name})", math.log(low), math.log(high)) if scale == "log" else (name, low, high)
        return f"gegenbauer({degree}, 0.5, (2*{x} - ({low + high!r})) / {high - low!r})"


class ScatteredFit(NamedTuple):
    """Both matrices act on the values at the points, which have a row for each."""

    polynomials: Polynomials
    to_weights: np.ndarray  # (polynomials, points)
    to_left_out: np.ndarray  # (points, points): what the fit gives at each point, if it is made without that one
    is_kept: np.ndarray  # (points, points): those that it is made with then
    is_judged: np.ndarray  # (points,): a corner of the ranges is not, since no model is used beyond one


def checked_sample_points(given: PointsLike, space: ParameterSpace, count: int, what: str) -> Points:
    """Return the points at which so many of something are known. They must differ, and cover the ranges."""
    if not space or (space.low == space.high).any():
        raise PbmorError("points need parameters, whose ranges are more than a single value")
    points = space.points(given, warn_outside=False)
    if len(points) != count:
        raise PbmorError(f"there are {len(points)} points, but {count} {what}")
    least = max(_LEAST_POINTS, len(space) + 2)
    if count < least:
        raise PbmorError(f"{count} points are too few to fit {len(space)} parameter(s) and check that: give {least}")
    _, first, repeats = np.unique(points, axis=0, return_index=True, return_counts=True)
    for row in first[repeats > 1][:1]:
        raise PbmorError(f"the point {space.describe(points[row])} is given twice")
    unit = space.to_unit_cube(points)
    for (name, (low, high, _)), values, shares in zip(space.items(), points.T, unit.T, strict=True):
        if values.min() < low - 1e-9 * abs(low) or values.max() > high + 1e-9 * abs(high):
            raise PbmorError(f"the points take {name} from {values.min():g} to {values.max():g}: widen its range")
        if not np.ptp(values):
            raise PbmorError(f"all points have {name} = {values[0]:g}, so they say nothing of that parameter")
        if max(shares.min(), 1 - shares.max()) > _UNCOVERED:
            warn(f"the points take {name} only from {values.min():g} to {values.max():g}; beyond, the model is a guess")
    return points


def warn_of_bare_corners(space: ParameterSpace, points: Points, error: float, tolerance: float) -> None:
    """Scattered points seldom reach the corners, and leaving them out does not show the error there."""
    if len(space) < 2 or not error <= tolerance < _AT_BARE_CORNERS * error:
        return
    corners = space.corners_and_spread(0)
    distances = np.abs(space.to_unit_cube(corners)[:, None] - space.to_unit_cube(points)).max(axis=2).min(axis=1)
    if distances.max() > _AT_A_CORNER:
        warn(
            f"no point lies at the corner {space.describe(corners[distances.argmax()])}, where the error may be "
            f"{_AT_BARE_CORNERS} times the {error:.2g} between the points: add the corners, or stay within the points"
        )


def in_few_columns(values: np.ndarray) -> np.ndarray:
    """Return rows with the same inner products, in no more columns than there are rows."""
    return np.transpose(np.linalg.qr(values.T, mode="r"))


def scattered_fit(space: ParameterSpace, points: Points, values: np.ndarray, *, for_text: bool = False) -> ScatteredFit:
    """Choose the polynomials, and each parameter's scale, that predict best the values that are left out.

    For a text, they are so few that their sum fits into an expression. See D. M. Allen, "The relationship between
    variable selection and data augmentation and a method for prediction", Technometrics 16 (1974).
    """
    values = in_few_columns(values)
    most = MAX_LENGTH // (_CHARACTERS * (len(space) + 1)) if for_text else _MOST_TERMS
    is_kept = _kept_without_each(points)

    def fit_on(scales: ParameterSpace) -> ScatteredFit:
        unit = scales.to_unit_cube(points)
        polynomials = _chosen(scales, unit, values, most)
        design = polynomials.at(unit)
        to_left_out = np.array([prediction(design, kept, point) for point, kept in enumerate(is_kept)])
        is_corner = (np.minimum(unit, 1 - unit) < _INDEPENDENT).all(axis=1)
        return ScatteredFit(polynomials, np.linalg.pinv(design), to_left_out, is_kept, ~is_corner | is_corner.all())

    best = fit_on(space)
    for name, bounds in space.items():
        if bounds.low > 0:
            other = bounds._replace(scale="log" if bounds.scale == "linear" else "linear")
            tried = fit_on(ParameterSpace({**best.polynomials.space, name: other}))
            best = min(best, tried, key=lambda one: np.linalg.norm((one.to_left_out @ values - values)[one.is_judged]))
    return best


def prediction(design: np.ndarray, is_kept: np.ndarray, point: int) -> np.ndarray:
    """Return the weights of all points' values in the value at that point, for a fit to those that are kept.

    It does without the polynomials that those cannot tell from earlier ones.
    """
    basis = np.empty((is_kept.sum(), 0))
    used = []
    for k, column in enumerate(design[is_kept].T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _INDEPENDENT:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            used.append(k)
    weights = np.zeros(len(design))
    weights[is_kept] = basis @ np.linalg.solve(design[is_kept][:, used].T @ basis, design[point, used])
    return weights


def _kept_without_each(points: Points) -> np.ndarray:
    """On a grid, a point's inner lines go with it. Else the others on them would hide any error between the lines."""
    shares_a_value = points[:, None] == points
    is_inner = (points.min(axis=0) < points) & (points < points.max(axis=0))
    is_a_line = is_inner & (shares_a_value.mean(axis=1) <= _LONGEST_LINE)
    return ~((shares_a_value & is_a_line[:, None]).any(axis=2) | np.eye(len(points), dtype=bool))


def _chosen(space: ParameterSpace, unit: np.ndarray, values: np.ndarray, most: int) -> Polynomials:
    """Add one polynomial at a time, and return them as they were when the error at single points was least.

    If that was at the very end along one parameter, the polynomial through all points follows, which leaves none out.
    """
    chosen = [(0,) * len(space)]
    errors = [_left_out_error(Polynomials(space, np.array(chosen)).at(unit), values)]
    while len(chosen) < min(len(unit) - 1, most) and errors[-1] > _EXACT * np.linalg.norm(values):
        tried = {
            one: _left_out_error(Polynomials(space, np.array([*chosen, one])).at(unit), values)
            for one in _next_degrees(chosen)
        }
        degrees = min(tried, key=lambda one: tried[one])
        if tried[degrees] == np.inf:
            break
        chosen.append(degrees)
        errors.append(tried[degrees])
    count = int(np.argmin(errors)) + 1
    if len(space) == 1 and count == len(unit) - 1:
        return Polynomials.of_total_degree(space, count)
    return Polynomials(space, np.array(sorted(chosen[:count], key=sum)))


def _next_degrees(chosen: list[tuple[int, ...]]) -> Iterator[tuple[int, ...]]:
    """Yield those that are one degree above a chosen one. Their own predecessors need not all be chosen."""
    raised = ((*degrees[:k], degrees[k] + 1, *degrees[k + 1 :]) for degrees in chosen for k in range(len(degrees)))
    return (one for one in dict.fromkeys(raised) if one not in chosen)


def _left_out_error(design: np.ndarray, values: np.ndarray) -> float:
    Q, R = np.linalg.qr(design)
    room = 1 - (Q**2).sum(axis=1)
    if min(room.min(), np.abs(np.diag(R)).min()) < _INDEPENDENT:
        return np.inf
    return float(np.linalg.norm((values - Q @ (Q.T @ values)) / room[:, None]))
