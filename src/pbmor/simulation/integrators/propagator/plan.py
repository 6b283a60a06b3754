"""Choose the cheapest way through the steps of a window."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pbmor.linalg.arrays import reciprocal
from pbmor.simulation.integrators.propagator import costs
from pbmor.simulation.integrators.propagator.costs import Sizes
from pbmor.simulation.integrators.propagator.ladder import TICK_REACH, Columns
from pbmor.simulation.integrators.propagator.plants import Plants
from pbmor.simulation.integrators.propagator.speeds import Speeds
from pbmor.simulation.integrators.propagator.steps import Steps
from pbmor.simulation.integrators.propagator.terms import CONSTANT, Terms, terms_for

KEPT_LADDERS = 2  # for held inputs, which is enough for a square wave
_RISK = 2  # a polynomial may fail its check, so it must be this much cheaper than exact steps
# Up to this share of the steps is left to series, if they add no more than that effort to a polynomial of few terms.
_MOST_IRREGULAR = 0.02
_IRREGULAR_EFFORT = 0.1
_FEW_TERMS = 10
_LONG_SHARE = 0.9  # of the steps are shorter than the longest that the top rung is made for
_UNCHECKED = 1e-3  # of the accuracy: a smaller coefficient of an input, relative to its largest, plays no part


class Stretch(NamedTuple):
    """Steps that share a ladder."""

    steps: Steps
    rung_lengths: np.ndarray  # ascending. Without any, each step is taken by its series
    columns: Columns = Columns((), ())
    terms: Terms = CONSTANT
    crude_terms: Terms = CONSTANT  # of the run that confirms the result
    is_regular: np.ndarray | bool = True  # for each step, whether the polynomial serves it
    is_held: bool = False  # whether the inputs in N hold still

    @classmethod
    def held(cls, steps: Steps, rung_lengths: np.ndarray, driving: np.ndarray) -> "Stretch":
        return cls(steps, rung_lengths, Columns((), tuple(len(steps.series[j]) for j in driving)), is_held=True)


class Plan(NamedTuple):
    stretches: Iterable[Stretch]
    seconds: float  # for one plant
    has_polynomials: bool = False


def planned(steps: Steps, unit: float, plants: Plants, speeds: Speeds, accuracy: float) -> Plan:
    """Return the cheapest of three plans: exponentials for each level, series alone, or one polynomial for all steps.

    With an accuracy of zero, no polynomial will do.
    """
    best = _level_by_level(steps, unit, plants, speeds)
    if steps.hold_still(plants.coupled):
        return best
    seconds = costs.of_series(sizes_of(plants, steps), steps.size, speeds.fastest * steps.lengths.sum())
    by_series = Plan([Stretch(steps, np.empty(0))], seconds + costs.PER_STRETCH)
    by_polynomial = _by_polynomial(steps, unit, plants, speeds, accuracy, by_series.seconds) if accuracy else None
    if by_polynomial and _RISK * by_polynomial.seconds < best.seconds:
        return by_polynomial
    return by_series if by_series.seconds < best.seconds else best


def _level_by_level(steps: Steps, unit: float, plants: Plants, speeds: Speeds) -> Plan:
    """Each stretch in which the inputs in N hold still gets its own ladder, and series take the steps between."""
    sizes = sizes_of(plants, steps)
    doublings = max(0, math.floor(math.log2((steps.lengths.max() + steps.rounding) / unit)))
    rung_lengths = _rung_lengths(unit * 2.0**doublings, min(unit, TICK_REACH / speeds.fastest))
    seconds = _seconds_on_rungs(steps, rung_lengths, sizes._replace(coupled=0), terms=1)
    seconds_per_ladder = costs.of_ladder(sizes, len(rung_lengths))
    if not plants.coupled.size:
        return Plan([Stretch.held(steps, rung_lengths, plants.driving)], seconds + seconds_per_ladder)

    levels = np.array([steps.series[j][0] for j in plants.coupled])
    is_moving = np.any([steps.series[j][1:].any(axis=0) for j in plants.coupled], axis=0)
    has_jumped = (levels[:, 1:] != levels[:, :-1]).any(axis=0)
    firsts = np.flatnonzero(np.r_[True, (is_moving[1:] != is_moving[:-1]) | (has_jumped & ~is_moving[1:])])
    seconds += costs.PER_STRETCH * len(firsts)
    seconds += seconds_per_ladder * ladders_for(levels[:, firsts[~is_moving[firsts]]])
    seconds += costs.of_series(sizes, is_moving.sum(), speeds.fastest * steps.lengths[is_moving].sum())

    def stretches() -> Iterator[Stretch]:
        for first, stop in zip(firsts, [*firsts[1:], steps.size], strict=True):
            some = steps.take(slice(first, stop))
            yield Stretch(some, np.empty(0)) if is_moving[first] else Stretch.held(some, rung_lengths, plants.driving)

    return Plan(stretches(), seconds)


def ladders_for(levels: np.ndarray) -> int:
    """Return how many ladders it takes to hold those levels one after the other. Their shape is (inputs, levels)."""
    is_new = np.ones(levels.shape[1], dtype=bool)
    for back in range(1, KEPT_LADDERS + 1):
        is_new[back:] &= (levels[:, back:] != levels[:, :-back]).any(axis=0)
    return int(is_new.sum())


def _by_polynomial(
    steps: Steps, unit: float, plants: Plants, speeds: Speeds, accuracy: float, series_seconds: float
) -> Plan | None:
    """Return the cheapest plan with a polynomial, if that beats the series.

    A shorter top rung takes more steps, but its polynomial has fewer terms.
    """
    sizes = sizes_of(plants, steps)
    affordable = _IRREGULAR_EFFORT * steps.size * costs.of_table_step(sizes, _FEW_TERMS) / series_seconds
    is_regular = _are_regular([steps.series[j] for j in plants.coupled], share=min(_MOST_IRREGULAR, affordable))
    fixed_seconds = series_seconds * np.count_nonzero(~is_regular) / steps.size + 3 * costs.PER_STRETCH
    largest = [(np.abs(own) * is_regular).max(axis=1) for own in steps.series]
    driving_terms = tuple(_terms_above(largest[j], _UNCHECKED * accuracy * largest[j].max()) for j in plants.driving)
    sizes = sizes._replace(columns=sum(driving_terms))
    low, high = steps.ranges(plants.coupled)
    half_widths = [np.r_[width / 2, largest[j][1:]] for j, width in zip(plants.coupled, high - low, strict=True)]

    best = None
    least_seconds = series_seconds
    doublings = math.floor(math.log2((steps.length_at(_LONG_SHARE) + steps.rounding) / unit))
    for share in (2.0**power for power in itertools.count(doublings, -1)):  # of the unit, that the top rung takes
        rung_lengths = _rung_lengths(share * unit, min(share * unit, TICK_REACH / speeds.fastest))
        if _seconds_on_rungs(steps, rung_lengths, sizes, terms=1 + 2 * sizes.coupled) > least_seconds:
            break
        gains = np.minimum(speeds.gains * max(1, share), speeds.couplings * share * unit)
        reaches = []
        for gain, own in zip(gains, half_widths, strict=True):
            own = gain * own * min(1, share) ** np.arange(len(own))
            reaches.append(own[: _terms_above(own, _UNCHECKED * accuracy * own[0])])
        found = terms_for(reaches, accuracy)
        if found is None:
            continue
        terms, crude_terms = found
        seconds = _seconds_on_rungs(steps, rung_lengths, sizes, terms.size)
        seconds += costs.of_ladder(sizes, len(rung_lengths), terms.size) + fixed_seconds
        if seconds < least_seconds:
            columns = Columns(coupled=tuple(map(len, reaches)), driving=driving_terms)
            stretch = Stretch(steps, rung_lengths, columns, terms, crude_terms, is_regular)
            best = Plan([stretch], seconds, has_polynomials=True)
            least_seconds = seconds
        elif best:
            break
    return best


def _are_regular(series: list[np.ndarray], share: float) -> np.ndarray:
    """Tell the steps from that share of them on which the inputs change most abruptly. Those would need many terms."""
    changes = np.abs(np.vstack([own[1:] for own in series]))
    abruptness = (reciprocal(changes.mean(axis=1))[:, None] * changes).max(axis=0, initial=0)
    return abruptness <= np.quantile(abruptness, 1 - share, method="higher")


def _terms_above(sizes: np.ndarray, least: float) -> int:
    """Return how many of the first coefficients it takes to hold all that are larger than the least."""
    return 1 + int(np.flatnonzero(sizes > least).max(initial=0))


def sizes_of(plants: Plants, steps: Steps) -> Sizes:
    columns = sum(len(steps.series[j]) for j in plants.driving)
    return Sizes(order=plants.order, outputs=plants.C.shape[1], coupled=len(plants.coupled), columns=columns)


def _rung_lengths(top: float, tick: float) -> np.ndarray:
    """Return the halves, quarters and so on of the top, down to the tick or below, in ascending order."""
    halvings = math.ceil(math.log2(top / tick) - 1e-9)
    return top * 2.0 ** np.arange(-halvings, 1)


def _seconds_on_rungs(steps: Steps, rung_lengths: np.ndarray, sizes: Sizes, terms: int) -> float:
    """A step that is no multiple of the top rung takes about half of the others too, and a short series."""
    lengths = steps.some_lengths()
    wholes, rests = np.divmod(lengths + steps.rounding, rung_lengths[-1])
    is_odd = rests > 2 * steps.rounding
    lower = np.log2(1 + rests[is_odd] / rung_lengths[0]) / 2
    seconds = (wholes.sum() + lower.sum()) * costs.of_table_step(sizes, terms)
    seconds += costs.of_series(sizes, is_odd.sum(), TICK_REACH * is_odd.sum())
    return float(seconds * steps.size / len(lengths))
