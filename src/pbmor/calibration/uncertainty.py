"""How well the measurements determine the parameters, going by the model's linearisation at the best fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pbmor.calibration.search import Minimum, Search

_UNSEEN = 10  # times the simulations' tolerance: a direction that moves the outputs less is lost in their errors
_IN_A_DIRECTION = 1e-3  # a smaller share of a parameter in such a direction is rounding
_AS_WIDE_AS_THE_RANGE = 0.25  # with this deviation of its place, the 95% interval is as long as the range
_AT_A_BOUND = 1e-4
_AS_GOOD = 4.0  # a sum of squares that is higher by no more lies within the 95% interval
_ELSEWHERE = 4.0  # deviations
_UNLIKELY = 1e-4  # for noise of the stated size, or without memory, to give such residuals
_UNLIKELY_DEVIATIONS = 3.7  # the same, for a normal law


class Uncertainty(NamedTuple):
    """Of the free parameters' places."""

    deviation: np.ndarray  # infinite if a parameter can be traded for others at no cost
    correlation: np.ndarray
    gain: np.ndarray  # (free parameters, measurements): how the weighted measurements move them
    is_unidentifiable: np.ndarray
    is_at_bound: np.ndarray
    rival: Minimum | None  # a fit elsewhere that is as good


def uncertainty_of(search: Search, minima: list[Minimum]) -> Uncertainty:
    best = minima[0]
    J = search.weighted(best.at.jacobian).T
    left, sizes, right = np.linalg.svd(J, full_matrices=False)
    is_seen = sizes > _UNSEEN * search.experiment.tolerance * sizes[0]
    factor = right[is_seen].T / sizes[is_seen]
    deviation = np.linalg.norm(factor, axis=1)
    deviation[np.linalg.norm(right[~is_seen], axis=0) > _IN_A_DIRECTION] = np.inf

    # Parameters that can be traded are fully correlated.
    rows = right.T / np.maximum(sizes / (sizes[0] or 1), search.experiment.tolerance)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)

    is_unidentifiable, rival = deviation > _AS_WIDE_AS_THE_RANGE, None
    for other in minima[1:]:
        is_far = np.abs(other.place - best.place) > np.maximum(_ELSEWHERE * deviation, _IN_A_DIRECTION)
        if is_far.any() and search.cost(other) < search.cost(best) + _AS_GOOD:
            is_unidentifiable, rival = is_unidentifiable | is_far, other
    return Uncertainty(
        deviation=deviation,
        correlation=np.clip(rows @ rows.T, -1, 1),
        gain=factor @ left[:, is_seen].T,
        is_unidentifiable=is_unidentifiable,
        is_at_bound=np.minimum(best.place, 1 - best.place) < _AT_A_BOUND,
        rival=rival,
    )


def doubts_about_the_noise(search: Search, best: Minimum, names: list[str]) -> Iterator[str]:
    """The deviations assume independent noise of the stated size, and a model that is right."""
    for k in np.flatnonzero(search.counts):
        residuals = ((best.at.outputs - search.measured) / search.noise)[search.is_measured[:, k], k]
        count, squares = len(residuals), residuals @ residuals
        if not search.is_estimated[k] and chdtrc(count, squares) < _UNLIKELY:
            yield f"the residuals of {names[k]} are {np.sqrt(squares / count):.2g} times its stated noise"
        elif squares > count / 2 and residuals[1:] @ residuals[:-1] > _UNLIKELY_DEVIATIONS * squares / np.sqrt(count):
            yield f"the residuals of {names[k]} follow a pattern, as if the model missed something"
