"""The steps through a window, and their division into the rungs of a ladder."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pbmor.inputs.polynomials import legendre_series, on_parts, restricted_series
from pbmor.inputs.window import SAME_TIME, Window, merged
from pbmor.simulation.kernels.propagate import BY_SERIES

_ROUNDING = 4e-15  # of the time: two steps that differ by this much are equally long
_ENOUGH = 500  # steps, to judge all by
_GOLDEN_SHARE = (5**0.5 - 1) / 2
_SHORT_SHARE = 0.1  # of uneven steps may be shorter than their unit


class Steps(NamedTuple):
    lengths: np.ndarray  # (steps,)
    series: tuple[np.ndarray, ...]  # the Legendre coefficients of each input, of shape (terms, steps)
    slots: np.ndarray  # (steps,): the row of the outputs at each step's end, or -1 if none are wanted there
    rounding: float  # of a length

    @property
    def size(self) -> int:
        return len(self.lengths)

    def take(self, rows: slice) -> "Steps":
        """Return some of the steps, without the highest terms where those vanish in all of them."""
        series = []
        for own in self.series:
            terms = 1 + np.flatnonzero(own[:, rows].any(axis=1)).max(initial=0)
            series.append(own[:terms, rows])
        return Steps(self.lengths[rows], tuple(series), self.slots[rows], self.rounding)

    def ranges(self, inputs: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return a lower and an upper bound on each of those inputs."""
        bounds = []
        for j in inputs:
            mean = self.series[j][0]
            swing = np.abs(self.series[j][1:]).sum(axis=0)
            bounds.append([(mean - swing).min(), (mean + swing).max()])
        low, high = np.reshape(bounds, (-1, 2)).T
        return low, high

    def hold_still(self, inputs: Iterable[int]) -> bool:
        """Return whether each of those inputs has one value throughout."""
        return all(np.ptp(self.series[j][0]) == 0 and not self.series[j][1:].any() for j in inputs)

    def unit(self) -> float:
        """Return the length that most steps have, or else one that few fall short of."""
        median = self.length_at(0.5)
        is_typical = np.abs(self.lengths - median) <= self.rounding
        if 2 * np.count_nonzero(is_typical) > self.size:
            return float((self.lengths if is_typical.all() else self.lengths[is_typical]).mean())
        return self.length_at(_SHORT_SHARE)

    def length_at(self, share: float) -> float:
        """Return the length of some step, which about that share of them fall short of."""
        lengths = np.sort(self.some_lengths())
        return float(lengths[int(share * (len(lengths) - 1))])

    def some_lengths(self) -> np.ndarray:
        """Return enough of the lengths to judge all by. No period in them can mislead this choice."""
        if self.size <= _ENOUGH:
            return self.lengths
        return self.lengths[(np.arange(_ENOUGH) * _GOLDEN_SHARE % 1 * self.size).astype(int)]


def steps_through(window: Window) -> tuple[Steps, np.ndarray | slice]:
    """Return the window's pieces, cut at its output times, and the slot of each such time.

    Slot 0 is the window's start.
    """
    times = window.times
    edges = window.edges
    rounding = _ROUNDING * edges[-1]
    if len(times) >= window.pieces and np.array_equal(times, edges[: len(times)]):
        slots = np.arange(1, len(edges))
        slots[len(times) - 1 :] = -1
        series = tuple(map(legendre_series, window.polynomials))
        return Steps(np.diff(edges), series, slots, rounding), slice(len(times))

    # An output within rounding of an edge is taken there.
    near = SAME_TIME * edges[-1]
    following = np.minimum(np.searchsorted(edges, times - near), window.pieces)
    between = merged(times[np.abs(edges[following] - times) > near], edges[0], edges[-1])[1:-1]
    edges = np.insert(edges, np.searchsorted(edges, between), between)
    ends = np.searchsorted((edges[:-1] + edges[1:]) / 2, times)
    is_wanted = np.zeros(len(edges), dtype=bool)
    is_wanted[0] = is_wanted[ends] = True
    slots = np.where(is_wanted, np.cumsum(is_wanted) - 1, -1)
    series = tuple(map(legendre_series, window.split(edges).polynomials))
    return Steps(np.diff(edges), series, slots[1:], rounding), slots[ends]


def divided(steps: Steps, rung_lengths: np.ndarray, is_regular: np.ndarray | bool = True) -> tuple[Steps, np.ndarray]:
    """Return the steps cut into rungs of those ascending lengths, and the rung of each.

    What is left of a step, less than the shortest rung, is taken by its series. So is any step that is not regular.
    """
    if not len(rung_lengths):
        return steps, np.full(steps.size, BY_SERIES)
    is_regular = np.full(steps.size, is_regular)
    if not (is_regular & (np.abs(steps.lengths - rung_lengths[-1]) > steps.rounding)).any():
        return steps, np.where(is_regular, len(rung_lengths) - 1, BY_SERIES)

    # Each part holds the step, the start within it, the length and the rung of some of the new steps.
    others = np.flatnonzero(~is_regular)
    parts = [(others, np.zeros(len(others)), steps.lengths[others], np.full(len(others), BY_SERIES))]
    unfinished = np.flatnonzero(is_regular)
    done = np.zeros(len(unfinished))
    for rung, length in reversed(list(enumerate(rung_lengths))):
        counts = ((steps.lengths[unfinished] - done + steps.rounding) / length).astype(np.int64)
        earlier = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
        starts = done.repeat(counts) + earlier * length
        parts.append((unfinished.repeat(counts), starts, np.full(len(starts), length), np.full(len(starts), rung)))
        done += counts * length
        goes_on = (steps.lengths[unfinished] - done > steps.rounding) | (done == 0)
        unfinished = unfinished[goes_on]
        done = done[goes_on]
    parts.append((unfinished, done, steps.lengths[unfinished] - done, np.full(len(done), BY_SERIES)))

    order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
    step, starts, lengths, rungs = (np.concatenate(column)[order] for column in zip(*parts, strict=True))
    whole = steps.lengths[step]
    middles = (2 * starts + lengths) / whole - 1
    shares = np.where(whole - lengths > steps.rounding, lengths / whole, 1.0)
    series = tuple(on_parts(restricted_series, own, step, middles, shares) for own in steps.series)
    ends_step = np.diff(step, append=steps.size) > 0
    return Steps(lengths, series, np.where(ends_step, steps.slots[step], -1), steps.rounding), rungs
