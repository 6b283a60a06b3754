"""Input signals: measured samples, expressions in t and functions. Each gives its polynomials on any span of time."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from pbmor.checks import real_numbers
from pbmor.errors import PbmorError
from pbmor.expressions.overflow import without_overflow
from pbmor.expressions.rounding import rounding_of
from pbmor.expressions.syntax import Tree, parse
from pbmor.inputs.features import Features, features, values_of
from pbmor.inputs.pieces import Signals, edges_of
from pbmor.inputs.polynomials import chebyshev_series, nodes, powers_of

_SHORTFALL = 1e-6  # samples may end this share before the horizon, as times in single precision do
_SAME_SLOPE = 1e-13  # within rounding
_ENOUGH = 500  # samples, to tell what most are like
_FUNCTION_GRID = 2**15  # a function cannot be looked into, so it is probed this densely

# An expression in t, a number, a function of t, or a pair (times, values).
SignalLike = str | float | Callable[[Any], ArrayLike] | ArrayLike
InputsLike = SignalLike | Sequence[SignalLike] | Mapping[Any, SignalLike]  # one per input
ConstantsLike = ArrayLike | Mapping[Any, ArrayLike] | Sequence[Mapping[Any, float]]  # one per input, or a batch


class Samples(NamedTuple):
    """Measured values that are joined by straight lines. A repeated knot is a jump."""

    knots: np.ndarray
    values: np.ndarray

    def within(self, start: float, stop: float) -> "Samples":
        """Return the samples that this span needs.

        If most lie on a line with their neighbours, as held values do, only the corners are kept. Otherwise all are,
        since even steps are the quickest.
        """
        rows = _rows_around(self.knots, start, stop)
        knots = self.knots[rows]
        values = self.values[rows]
        some = np.arange(0, len(knots) - 2, 1 + len(knots) // _ENOUGH) + np.arange(3)[:, None]
        if 2 * np.count_nonzero(_are_straight(knots[some], values[some])) <= some.shape[1]:
            return Samples(knots, values)
        is_corner = np.concatenate([[True], ~_are_straight(knots, values), [True]])
        return Samples(knots[is_corner], values[is_corner])

    def at(self, t: np.ndarray) -> np.ndarray:
        is_at_the_knots = np.array_equal(t, self.knots[: len(t)]) and ascends(self.knots, strictly=True)
        return self.values[: len(t)] if is_at_the_knots else np.interp(t, self.knots, self.values)

    def polynomials(self, edges: np.ndarray) -> np.ndarray:
        """Return the middle and half the rise on each piece, or only the first if there is no rise."""
        if len(self.values) == 2 and self.values[0] == self.values[1]:
            return np.full((1, len(edges) - 1), self.values[0])
        if np.array_equal(edges, self.knots):
            early = self.values[:-1]
            late = self.values[1:]
            stretch = 1.0
        else:
            # At an edge itself, the samples may jump.
            widths = np.diff(edges)
            inner = edges[:-1] + widths / 4, edges[1:] - widths / 4
            early = self.at(inner[0])
            late = self.at(inner[1])
            stretch = widths / (inner[1] - inner[0])
        powers = np.empty((2, len(early)))
        np.subtract(late, early, out=powers[1])
        powers[1] *= 0.5
        np.add(early, powers[1], out=powers[0])
        powers[1] *= stretch
        return powers if powers[1].any() else powers[:1]


class Curve(NamedTuple):
    """An expression or a function. Between two knots, a polynomial can stand for it."""

    knots: np.ndarray
    function: Callable[[np.ndarray], np.ndarray]

    def within(self, start: float, stop: float) -> "Curve":
        return self._replace(knots=self.knots[_rows_around(self.knots, start, stop)])

    def at(self, t: np.ndarray) -> np.ndarray:
        return _finite(self.function, t)

    def polynomials(self, edges: np.ndarray) -> np.ndarray:
        return powers_of(chebyshev_series(self.at(nodes(edges[:-1], edges[1:]))))


Signal = Samples | Curve


def is_expression(given: object) -> bool:
    """A number counts as one: its text says all about it."""
    return isinstance(given, str | int | float | np.number)


def signal(given: SignalLike, horizon: float, accuracy: float) -> Signal:
    """Return the signal from 0 to the horizon. Polynomials will stand for it to that relative accuracy."""
    features_within: Callable[[float, float], Features]
    rounding: Callable[[np.ndarray], np.ndarray]
    if callable(given):
        function = _on_arrays(given, horizon)
        features_within = _even_probes
        rounding = np.zeros_like
    elif is_expression(given):
        tree = without_overflow(parse(str(given), ["t"]))
        if isinstance(tree, float):
            return Samples(knots=np.array([0, horizon]), values=np.full(2, tree))
        function = functools.partial(values_of, tree)
        features_within = functools.partial(features, tree)
        rounding = functools.partial(_rounding_at, tree)
    else:
        return _checked_samples(*cast(Sequence[object], given), horizon=horizon)
    signals = Signals(values=lambda t: _finite(function, t)[None], rounding=lambda t: rounding(t)[None])
    return Curve(edges_of(signals, features_within, horizon, accuracy), function)


def _rounding_at(tree: Tree, t: np.ndarray) -> np.ndarray:
    return rounding_of(tree, {"t": t})


def _checked_samples(given_times: object, given_values: object, *, horizon: float) -> Samples:
    times = real_numbers(given_times, "the samples' times", copy=False)
    values = real_numbers(given_values, "measured samples", copy=False)
    if times.ndim != 1 or not times.size or times.shape != values.shape:
        raise PbmorError(f"there must be one sample per time, but their shapes are {values.shape} and {times.shape}")
    if not (np.isfinite(values).all() and np.isfinite(times[[0, -1]]).all() and ascends(times)):
        raise PbmorError("measured samples must be finite, with ascending times")
    if times[0] > 0 or times[-1] < horizon * (1 - _SHORTFALL):
        advice = "; the model starts at 0, so subtract the first time" if times[0] > times[-1] - times[0] else ""
        raise PbmorError(
            f"the samples cover t = {times[0]:.7g} to {times[-1]:.7g}, but 0 to {horizon:.7g} is needed{advice}"
        )
    return Samples(times, values)


def ascends(times: np.ndarray, *, strictly: bool = False) -> bool:
    """Return whether no time lies before the one before it, and none is NaN."""
    return bool((times[1:] > times[:-1] if strictly else times[1:] >= times[:-1]).all())


def _are_straight(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Tell along the first axis which of the inner samples lie on a line with their neighbours."""
    slopes = np.diff(values, axis=0) / np.diff(knots, axis=0)
    return np.isfinite(slopes[1:]) & (np.abs(np.diff(slopes, axis=0)) <= _SAME_SLOPE * np.abs(slopes[1:]))


def _rows_around(knots: np.ndarray, start: float, stop: float) -> slice:
    """Return the rows from the last knot before or at the start, to the last at the stop or the first beyond it."""
    first, last = np.searchsorted(knots, [start, stop], side="right")
    return slice(max(first - 1, 0), last + (knots[last - 1] < stop))


def _finite(function: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> np.ndarray:
    values = function(t) if t.size else t
    if not np.isfinite(values).all():
        raise PbmorError(f"it is not finite at t = {t[~np.isfinite(values)].min():g}")
    return values


def _even_probes(start: float, stop: float) -> Features:
    return Features(breaks=np.empty(0), probes=np.linspace(start, stop, _FUNCTION_GRID + 1))


def _on_arrays(function: Callable[[Any], ArrayLike], horizon: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return the user's function for arrays of times, whether or not it takes them itself."""

    def one_at_a_time(t: np.ndarray) -> np.ndarray:
        values = np.array([np.ravel(function(float(moment))) for moment in t.ravel()])
        if values.shape != (t.size, 1) or values.dtype.kind not in "biuf":
            raise PbmorError("the function must return one real number")
        return values.reshape(t.shape).astype(float)

    def all_at_once(t: np.ndarray) -> np.ndarray:
        return np.asarray(function(t.ravel()), dtype=float).reshape(t.shape)

    few = horizon * np.linspace(0, 1, 7) ** 1.5  # uneven, so that no period makes all values equal
    expected = one_at_a_time(few)
    try:
        takes_arrays = np.allclose(all_at_once(few), expected, rtol=1e-12, atol=0)
    except (TypeError, ValueError, IndexError):
        takes_arrays = False
    return all_at_once if takes_arrays else one_at_a_time
