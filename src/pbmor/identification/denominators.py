"""Join responses across the parameters by quotients of polynomials, which all have one denominator.

A transfer function is rational in a parameter that enters the matrices linearly, and polynomials follow that poorly.
The denominator is E. C. Levy's, "Complex-curve fitting", IRE Trans. Autom. Control 4 (1959).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.system.parameters import Points
from pbmor.system.polynomials import Polynomials, ScatteredFit, in_few_columns, prediction

_MOST_DEGREE = 4
_MOST_POLYNOMIALS = 10
_CHECKED_POINTS = 4096
_LEAST_SHARE = 0.5  # of its least value at the given points, that a denominator keeps between them
_PLAIN = 1e-10  # a misfit of the polynomials that leaves nothing to fit a denominator to


class Quotients(NamedTuple):
    """As a `ScatteredFit`, with a coefficient for each row of `to_weights`."""

    coefficients: list[Coefficient]
    to_weights: np.ndarray
    to_left_out: np.ndarray


def best_quotients(across: ScatteredFit, points: Points, values: np.ndarray) -> Quotients:
    """Return those that predict best the rows of values that are left out. Their denominator may be 1."""
    values = in_few_columns(values)
    sizes = np.linalg.norm(values, axis=1)

    def error_of(one: Quotients) -> float:
        return float((np.linalg.norm(one.to_left_out @ values - values, axis=1) / sizes)[across.is_judged].max())

    plain = Quotients(across.polynomials.each(), across.to_weights, across.to_left_out)
    return plain if error_of(plain) < _PLAIN else min([plain, *_tried(across, points, values)], key=error_of)


def _tried(across: ScatteredFit, points: Points, values: np.ndarray) -> Iterator[Quotients]:
    """A denominator shows only in what the numerators miss, so those leave a point to spare in every fit."""
    space = across.polynomials.space
    unit = space.to_unit_cube(points)
    above = across.polynomials.at(unit)
    everywhere = np.vstack([np.random.default_rng(0).random((_CHECKED_POINTS, len(space))), np.round(unit), unit])
    for degree in range(1, _MOST_DEGREE + 1):
        polynomials = Polynomials.of_total_degree(space, degree)
        if len(polynomials.degrees) > min(_MOST_POLYNOMIALS, len(points) - 2):
            return
        below = polynomials.at(unit)
        weights = _denominator(above, below, values)
        at_points = below @ weights
        if not (polynomials.at(everywhere) @ weights).min() > _LEAST_SHARE * np.abs(at_points).min():
            continue
        to_left_out = np.zeros((len(points), len(points)))
        for point, kept in enumerate(across.is_kept):
            own = below @ _denominator(above[kept], below[kept], values[kept])
            to_left_out[point] = prediction(above, kept, point) * own / own[point]
        text = polynomials.as_text(weights)
        coefficients = [Coefficient(f"{one.text} / ({text})", space) for one in across.polynomials.each()]
        yield Quotients(coefficients, across.to_weights * at_points, to_left_out)


def _denominator(above: np.ndarray, below: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the weights of the polynomial whose products with the values the numerators fit best."""
    Q = np.linalg.qr(above[:, : len(above) - 1]).Q
    products = values[:, :, None] * below[:, None]
    missed = products - np.tensordot(Q @ Q.T, products, axes=1)
    weights = np.linalg.svd(missed.reshape(-1, below.shape[1]), full_matrices=False).Vh[-1]
    return weights * np.sign(weights[0])
