"""The inputs over a part of a run, as piecewise polynomials.

Compiled kernels can evaluate these at any time. No integrator steps across the edge of a piece, so none can miss a
pulse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbmor.inputs.polynomials import TERMS, evaluated, on_parts, restricted

SAME_TIME = 1e-14  # times that differ by this share of the latest one differ by rounding
_AROUND_A_JUMP = 1e-9  # of a window: so narrow a piece may hold a jump of a function, which its polynomial overshoots


@dataclass(frozen=True, eq=False)
class Window:
    """So much of a run as is held in memory at once. A short run has only one window."""

    times: np.ndarray  # where outputs are wanted. There may be none
    values: np.ndarray  # u at those times, shape (times, inputs)
    edges: np.ndarray  # shape (pieces + 1,)
    # One array for each input, of shape (terms, pieces): ascending powers of x, which runs from -1 to 1 on a piece.
    polynomials: tuple[np.ndarray, ...]
    first_row: int = 0  # of its times among those of the run
    ends_run: bool = True
    settling_time: float = 0.0  # a piece this short only lets constraints catch up with a jump
    accuracy: float = 1e-9  # of the polynomials, relative

    @property
    def pieces(self) -> int:
        return len(self.edges) - 1

    @property
    def rows(self) -> slice:
        """Where its times stand among those of the run."""
        return slice(self.first_row, self.first_row + len(self.times))

    @cached_property
    def lengths(self) -> np.ndarray:
        """How many terms each input's polynomials have: 1 if it is constant on each piece."""
        return np.array([len(powers) for powers in self.polynomials])

    @cached_property
    def powers(self) -> np.ndarray:
        """All polynomials in one array, padded with zeros to the shape (pieces, inputs, terms)."""
        powers = np.zeros((self.pieces, len(self.polynomials), self.lengths.max()))
        for j, own in enumerate(self.polynomials):
            powers[:, j, : len(own)] = own.T
        return powers

    @cached_property
    def extremes(self) -> np.ndarray:
        """The least and the greatest value of each input, also between the output times. Shape (inputs, 2)."""
        extremes = []
        for powers, at_times in zip(self.polynomials, self.values.T, strict=True):
            places = np.linspace(-1, 1, len(powers) if len(powers) <= 2 else 2 * TERMS + 1)
            within = evaluated(powers[:, self._sound_pieces], places[:, None])
            extremes.append([at_times.min(initial=within.min()), at_times.max(initial=within.max())])
        return np.array(extremes)

    def at(self, piece: int, t: np.ndarray) -> np.ndarray:
        """Return u(t) on one piece, shape (times, inputs)."""
        start, stop = self.edges[piece : piece + 2]
        x = 2 * (t - start) / (stop - start) - 1
        return np.vander(x, self.powers.shape[2], increasing=True) @ self.powers[piece].T

    def anywhere(self, t: np.ndarray, inputs: Sequence[int]) -> list[np.ndarray]:
        """Return some of the inputs at the times t, of shape (times, groups). Each group must lie within one piece.

        A sliver around a jump counts as its neighbour.
        """
        sound = np.arange(self.pieces)[self._sound_pieces]
        piece = sound[np.searchsorted(self.edges[sound[1:]], t[len(t) // 2], side="right")]
        start = self.edges[piece]
        x = (t - start) * (2 / (self.edges[piece + 1] - start)) - 1
        np.clip(x, -1, 1, out=x)
        return [evaluated(self.polynomials[j].take(piece, axis=1), x) for j in inputs]

    def split(self, edges: np.ndarray) -> "Window":
        """Return the same inputs on other edges, which must hold the present ones up to rounding."""
        if np.array_equal(edges, self.edges):
            return self
        middles = (edges[:-1] + edges[1:]) / 2
        piece = np.searchsorted(self.edges[1:-1], middles)
        widths = np.diff(self.edges)[piece]
        places = 2 * (middles - self.edges[piece]) / widths - 1
        shares = np.diff(edges) / widths
        polynomials = tuple(on_parts(restricted, powers, piece, places, shares) for powers in self.polynomials)
        return replace(self, edges=edges, polynomials=polynomials)

    def with_further_input(self, repeated: int | None) -> "Window":
        """Return the window with one more input, which repeats the one of that index, or else stays at 1."""
        values = np.ones(len(self.times)) if repeated is None else self.values[:, repeated]
        powers = np.ones((1, self.pieces)) if repeated is None else self.polynomials[repeated]
        return replace(self, values=np.column_stack([self.values, values]), polynomials=(*self.polynomials, powers))

    @cached_property
    def _sound_pieces(self) -> np.ndarray | slice:
        """All but the slivers. Straight lines cannot overshoot."""
        curved = [powers[2:].any(axis=0) for powers in self.polynomials if len(powers) > 2]
        if not curved:
            return slice(None)
        is_narrow = np.diff(self.edges) <= _AROUND_A_JUMP * (self.edges[-1] - self.edges[0])
        return np.flatnonzero(~(is_narrow & np.any(curved, axis=0)))


def merged(points: np.ndarray, start: float, stop: float) -> np.ndarray:
    """Return edges from `start` to `stop` at the points between them. Points that differ by rounding give one edge."""
    rounding = SAME_TIME * stop
    if len(points) > 1 and (points[0], points[-1]) == (start, stop) and np.diff(points).min() > rounding:
        return points
    inner = points[(points > start + rounding) & (points < stop - rounding)]
    inner.sort(kind="stable")  # which is quick for a few sorted runs
    return np.concatenate([[start], inner[np.diff(inner, prepend=start) > rounding], [stop]])
