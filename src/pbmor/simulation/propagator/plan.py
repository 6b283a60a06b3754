"""Choose the cheapest way through the steps of a window."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.linalg.arrays import reciprocal
from pbmor.simulation.propagator import costs
from pbmor.simulation.propagator.costs import Sizes
from pbmor.simulation.propagator.ladder import TICK_REACH, Columns
from pbmor.simulation.propagator.plants import Plants, spectral_sizes
from pbmor.simulation.propagator.steps import Steps
from pbmor.simulation.propagator.terms import CONSTANT, Terms, terms_for

KEPT_LADDERS = 2  # for held inputs, which is enough for a square wave
_CLASSES_PER_OCTAVE = 2  # of the gains, among the plants that share a plan
# Up to this share of the steps is left to series, if they add no more than that effort to a polynomial of few terms.
_MOST_IRREGULAR, _IRREGULAR_EFFORT, _FEW_TERMS = 0.02, 0.1, 10
_UNCHECKED = 1e-3  # of the accuracy: a smaller coefficient of an input, relative to its largest, plays no part


class Speeds(NamedTuple):
    """What a plan needs to know of a plant. All are rounded, so that many plants share one plan."""

    fastest: float  # the size of the fastest pole, at any value of the inputs in N
    couplings: np.ndarray  # (coupled inputs,): the size of each N
    gains: np.ndarray  # likewise: how much a unit of that input changes a step of the unit length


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
    stretches: Iterator[Stretch]
    seconds: float  # for one plant
    has_polynomials: bool = False


def classes_of(plants: Plants, steps: Steps, unit: float) -> tuple[np.ndarray, list[tuple[np.ndarray, Speeds]]]:
    """Return each plant's fastest rate, and the plants that can share a plan, each class with its speeds."""
    low, high = steps.ranges(plants.coupled)
    A = plants.frozen((low + high) / 2).A
    moving = np.flatnonzero(low < high)
    couplings, gains = np.zeros((2, len(A), len(plants.coupled)))
    if moving.size:
        couplings[:, moving] = spectral_sizes(plants.N[:, moving])
        # The shift is no round multiple of the step, or a pole of a textbook model could lie on it.
        shifted = np.eye(plants.order) / (1.0137 * unit) - A
        gains[:, moving] = spectral_sizes(np.linalg.solve(shifted[:, None], plants.N[:, moving]))
        couplings = np.maximum(
            couplings, gains / unit
        )  # an N that only stiffens a structure has no eigenvalue but zero
    fastest = spectral_sizes(A) + (couplings * (high - low) / 2).sum(axis=1)

    rounded = np.column_stack(
        [
            2 ** np.ceil(np.log2(np.maximum(fastest * unit, TICK_REACH))) / unit,
            2 ** (np.round(_CLASSES_PER_OCTAVE * np.log2(np.hstack([couplings, gains]))) / _CLASSES_PER_OCTAVE),
        ]
    )
    members: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(rounded.tolist()):
        members.setdefault(tuple(key), []).append(row)
    return fastest, [(np.array(rows), Speeds(key[0], *np.split(np.array(key[1:]), 2))) for key, rows in members.items()]


def planned(steps: Steps, unit: float, plants: Plants, speeds: Speeds, accuracy: float) -> Plan:
    """Take all steps with one polynomial, or each stretch of held inputs with its own exponentials.

    With an accuracy of zero, no polynomial will do.
    """
    sizes = sizes_of(plants, steps)
    longest = math.floor(math.log2((steps.lengths.max() + steps.rounding) / unit))
    held_rungs = _rung_lengths(unit * 2.0 ** max(longest, 0), min(unit, TICK_REACH / speeds.fastest))
    held_seconds = _seconds_on_rungs(steps, held_rungs, sizes._replace(coupled=0), 1)
    if not plants.coupled.size:
        return Plan(
            iter([Stretch.held(steps, held_rungs, plants.driving)]),
            held_seconds + costs.of_ladder(sizes, len(held_rungs)),
        )

    levels = np.array([steps.series[j][0] for j in plants.coupled])
    is_moving = np.any([steps.series[j][1:].any(axis=0) for j in plants.coupled], axis=0)
    has_jumped = (levels[:, 1:] != levels[:, :-1]).any(axis=0)
    firsts = np.flatnonzero(np.r_[True, (is_moving[1:] != is_moving[:-1]) | (has_jumped & ~is_moving[1:])])
    held_seconds += costs.PER_STRETCH * len(firsts)
    held_seconds += costs.of_ladder(sizes, len(held_rungs)) * ladders_for(levels[:, firsts[~is_moving[firsts]]])
    held_seconds += costs.of_series(sizes, is_moving.sum(), speeds.fastest * steps.lengths[is_moving].sum())

    def one_by_one() -> Iterator[Stretch]:
        for first, stop in zip(firsts, [*firsts[1:], steps.size], strict=True):
            some = steps.take(slice(first, stop))
            yield Stretch(some, np.empty(0)) if is_moving[first] else Stretch.held(some, held_rungs, plants.driving)

    if len(firsts) == 1 and not is_moving[0]:
        return Plan(one_by_one(), held_seconds)
    whole, seconds = _as_one_stretch(steps, unit, plants, speeds, accuracy)
    return (
        Plan(iter([whole]), seconds, whole.terms.size > 1)
        if seconds < held_seconds
        else Plan(one_by_one(), held_seconds)
    )


def ladders_for(levels: np.ndarray) -> int:
    """Return how many ladders it takes to hold those levels one after the other. Their shape is (inputs, levels)."""
    is_new = np.ones(levels.shape[1], dtype=bool)
    for back in range(1, KEPT_LADDERS + 1):
        is_new[back:] &= (levels[:, back:] != levels[:, :-back]).any(axis=0)
    return int(is_new.sum())


def _as_one_stretch(
    steps: Steps, unit: float, plants: Plants, speeds: Speeds, accuracy: float
) -> tuple[Stretch, float]:
    """A shorter top rung takes more steps, but its polynomial has fewer terms. With no rung, series do all."""
    sizes = sizes_of(plants, steps)
    best = Stretch(steps, np.empty(0))
    least_seconds = costs.of_series(sizes, steps.size, speeds.fastest * steps.lengths.sum()) + costs.PER_STRETCH
    if not accuracy:
        return best, least_seconds
    series_seconds = least_seconds / steps.size
    share = min(_MOST_IRREGULAR, _IRREGULAR_EFFORT * costs.of_table_step(sizes, _FEW_TERMS) / series_seconds)
    is_regular = _are_regular([steps.series[j] for j in plants.coupled], share)
    largest = [(np.abs(own) * is_regular).max(axis=1) for own in steps.series]
    driving_terms = tuple(_terms_above(largest[j], _UNCHECKED * accuracy * largest[j].max()) for j in plants.driving)
    sizes = sizes._replace(columns=sum(driving_terms))
    low, high = steps.ranges(plants.coupled)
    half_widths = [np.r_[width / 2, largest[j][1:]] for j, width in zip(plants.coupled, high - low, strict=True)]

    long = steps.length_at(0.9)
    top = 2 * unit * 2.0 ** math.floor(math.log2((long + steps.rounding) / unit))
    while True:
        top /= 2
        rung_lengths = _rung_lengths(top, min(top, TICK_REACH / speeds.fastest))
        if _seconds_on_rungs(steps, rung_lengths, sizes, 2 * (1 + sizes.coupled)) > least_seconds:
            return best, least_seconds
        gains = np.minimum(speeds.gains * max(1, top / unit), speeds.couplings * top)
        reaches = [
            gain * own * min(1, top / unit) ** np.arange(len(own)) for gain, own in zip(gains, half_widths, strict=True)
        ]
        coupled_terms = tuple(_terms_above(own, _UNCHECKED * accuracy * own[0]) for own in reaches)
        reaches = [own[:count] for own, count in zip(reaches, coupled_terms, strict=True)]
        if found := terms_for(np.concatenate(reaches), np.concatenate(list(map(np.arange, coupled_terms))), accuracy):
            terms, crude_terms = found
            seconds = _seconds_on_rungs(steps, rung_lengths, sizes, terms.size + crude_terms.size)
            seconds += costs.of_ladder(sizes, len(rung_lengths), terms.size) + 3 * costs.PER_STRETCH
            seconds += series_seconds * np.count_nonzero(~is_regular)
            if seconds < least_seconds:
                columns = Columns(coupled_terms, driving_terms)
                best, least_seconds = Stretch(steps, rung_lengths, columns, terms, crude_terms, is_regular), seconds
            elif len(best.rung_lengths):
                return best, least_seconds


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
