"""How well the measurements determine the parameters, going by the model's linearisation at the best fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pbmor.calibration.search import SAME_POSITION, Minimum, Search

_AS_WIDE_AS_THE_RANGE = 0.25  # with this deviation of its position, the 95% interval is as long as the range
_VAGUE = 0.2  # a deviation, relative to the value
_NEAR_A_BOUND = 1e-3  # of the range. The descent never quite reaches one
_ON_A_BOUND = 0.1  # deviations
_ROUNDING = 1e-9  # of a position
_UNEXPLAINED = 0.3  # of an output's spread: so large a residual with a pattern is no fit
_AS_GOOD = 4.0  # a sum of squares that is higher by no more lies within the 95% interval
_ELSEWHERE = 4.0  # deviations
_UNLIKELY = 1e-4  # for noise of the stated size, or without memory, to give such residuals
_UNLIKELY_DEVIATIONS = 3.7  # the same, for a normal law


class Uncertainty(NamedTuple):
    """Of the free parameters' positions."""

    deviation: np.ndarray  # infinite if a parameter can be traded for others at no cost
    correlation: np.ndarray
    gain: np.ndarray  # (free parameters, measurements): how the weighted measurements move them
    is_unidentifiable: np.ndarray
    is_at_bound: np.ndarray
    rival: Minimum | None  # a fit elsewhere that is as good
    is_poor: bool  # whether much of some output is left unexplained


def uncertainty_of(search: Search, minima: list[Minimum]) -> Uncertainty:
    best = minima[0]
    linear = search.linearisation(best)
    deviation = linear.deviation
    distance = np.minimum(best.position, 1 - best.position)
    unbounded = best.position - linear.gain @ search.residuals(best.at.outputs)
    is_pressed = (distance < _ON_A_BOUND * deviation + _ROUNDING) | (unbounded < 0) | (unbounded > 1)
    is_unidentifiable = deviation > _AS_WIDE_AS_THE_RANGE
    rival = None
    for other in minima[1:]:
        is_far = np.abs(other.position - best.position) > _ELSEWHERE * deviation
        is_far &= search.experiment.ranges.distance(other.position, best.position) > SAME_POSITION
        if is_far.any() and search.cost(other) < search.cost(best) + _AS_GOOD:
            is_unidentifiable = is_unidentifiable | is_far
            rival = other
    return Uncertainty(
        deviation=deviation,
        correlation=linear.correlation,
        gain=linear.gain,
        is_unidentifiable=is_unidentifiable,
        is_at_bound=(distance < _NEAR_A_BOUND) & is_pressed,
        rival=rival,
        is_poor=any(_is_poor(search, best, k) for k in np.flatnonzero(search.counts).tolist()),
    )


def may_lie_on_a_plateau(search: Search, best: Minimum) -> bool:
    """Tell whether the result calls for more starts: it is unsure of some parameter's magnitude, or fits poorly."""
    deviation = search.linearisation(best).deviation
    ranges = search.experiment.ranges
    is_vague = not (ranges.distance(best.position, best.position + np.minimum(deviation, 1)) < _VAGUE).all()
    outputs = np.flatnonzero(search.counts).tolist()
    return is_vague or not best.converged or any(_has_a_pattern(_residuals(search, best, k)) for k in outputs)


def doubts_about_the_noise(search: Search, best: Minimum, names: tuple[str, ...]) -> Iterator[str]:
    """The deviations assume independent noise of the stated size, and a model that is right."""
    for k in np.flatnonzero(search.counts).tolist():
        residuals = _residuals(search, best, k) / search.noise[k]
        count = len(residuals)
        squares = residuals @ residuals
        if not search.is_estimated[k] and chdtrc(count, squares) < _UNLIKELY:
            yield f"the residuals of {names[k]} are {np.sqrt(squares / count):.2g} times its stated noise"
        elif squares > count / 2 and _has_a_pattern(residuals):
            yield f"the residuals of {names[k]} follow a pattern, as if the model missed something"


def _is_poor(search: Search, best: Minimum, output: int) -> bool:
    residuals = _residuals(search, best, output)
    return bool(np.sqrt(np.mean(residuals**2)) > _UNEXPLAINED * search.sizes[output]) and _has_a_pattern(residuals)


def _residuals(search: Search, best: Minimum, output: int) -> np.ndarray:
    return (best.at.outputs - search.measured)[search.is_measured[:, output], output]


def _has_a_pattern(residuals: np.ndarray) -> bool:
    """Whether neighbours are more alike than chance makes them."""
    chance = residuals @ residuals / np.sqrt(len(residuals))
    return bool(residuals[1:] @ residuals[:-1] > _UNLIKELY_DEVIATIONS * chance)
