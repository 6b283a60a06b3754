"""Polynomials on pieces of time. Each is held by its coefficients of x^k, where x runs from -1 to 1 on its piece.

The first axis of an array of coefficients counts the powers, and the last counts the pieces.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

TERMS = 16  # the most that a polynomial has, which is enough for about one period of a sine
_ROUNDING = 1e-14  # of a series' largest coefficient


def nodes(start: np.ndarray, stop: np.ndarray, count: int = TERMS) -> np.ndarray:
    """Return Chebyshev's points within each piece, shape (count, pieces)."""
    shares = (chebyshev.chebpts1(count) + 1) / 2
    return start + np.outer(shares, stop - start)


def chebyshev_series(values: np.ndarray) -> np.ndarray:
    """Return the Chebyshev coefficients that interpolate values at the `nodes`, on the last axis but one."""
    level = values[..., :1, :]  # without it, a constant gives exact zeros
    series = _to_chebyshev(values.shape[-2]) @ (values - level)
    series[..., :1, :] += level
    return series


def powers_of(series: np.ndarray, is_significant: np.ndarray | None = None) -> np.ndarray:
    """Return a Chebyshev series as a polynomial, up to the last term that is significant on any piece.

    By default, that is any term which is more than rounding.
    """
    if is_significant is None:
        sizes = np.abs(series)
        is_significant = sizes > _ROUNDING * sizes.max(axis=0)
    terms = 1 + np.flatnonzero(is_significant.any(axis=1)).max(initial=0)
    return _CHEBYSHEV_TO_POWERS[:terms, :terms] @ series[:terms]


def legendre_series(powers: np.ndarray) -> np.ndarray:
    """Return the coefficients of Legendre's polynomials. The first is then the mean, and no other adds to that."""
    terms = len(powers)
    return powers if terms <= 2 else _POWERS_TO_LEGENDRE[:terms, :terms] @ powers


def evaluated(powers: np.ndarray, x: np.ndarray | float) -> np.ndarray:
    """Return the values at x, whose last axis counts the pieces too."""
    if len(powers) == 1:
        return powers[0] + np.zeros_like(x)
    values = powers[-1] * x
    for coefficient in powers[-2:0:-1]:
        values += coefficient
        values *= x
    values += powers[0]
    return values


def restricted(powers: np.ndarray, middle: np.ndarray | float, share: np.ndarray | float) -> np.ndarray:
    """Return the polynomials on a part of each piece, which lies around x = `middle` and takes that share of it."""
    result = np.array(powers)
    # Horner's scheme, repeated, moves the origin.
    for first in range(len(result) - 1):
        for k in reversed(range(first, len(result) - 1)):
            result[k] += middle * result[k + 1]
    for k in range(1, len(result)):
        result[k:] *= share
    return result


def restricted_series(series: np.ndarray, middle: np.ndarray | float, share: np.ndarray | float) -> np.ndarray:
    """Return the same as `restricted` for Legendre series."""
    terms = len(series)
    return legendre_series(restricted(LEGENDRE_TO_POWERS[:terms, :terms] @ series, middle, share))


def on_parts(
    restrict: Callable[..., np.ndarray],
    polynomials: np.ndarray,
    piece: np.ndarray,
    middle: np.ndarray,
    share: np.ndarray,
) -> np.ndarray:
    """Return the polynomials of those pieces, each restricted to a part. A part with a share of 1 is a mere copy."""
    result = polynomials.take(piece, axis=1)
    if len(result) > 1:
        is_cut = share != 1
        cut = slice(None) if is_cut.all() else np.flatnonzero(is_cut)
        result[:, cut] = restrict(result[:, cut], middle[cut], share[cut])
    return result


@functools.cache
def _to_chebyshev(count: int) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


def _as_columns(to_powers: Callable[[list[int]], np.ndarray]) -> np.ndarray:
    return np.column_stack([np.pad(to_powers([0] * k + [1]), (0, TERMS - 1 - k)) for k in range(TERMS)])


_CHEBYSHEV_TO_POWERS = _as_columns(chebyshev.cheb2poly)
LEGENDRE_TO_POWERS = _as_columns(legendre.leg2poly)
_POWERS_TO_LEGENDRE = _as_columns(legendre.poly2leg)
