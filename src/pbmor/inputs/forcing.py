"""The inputs of a whole run. A long run is cut into windows, and each of those is made only when it is needed."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbmor.errors import PbmorError
from pbmor.inputs.polynomials import chebyshev_series, nodes, powers_of
from pbmor.inputs.signals import Signal, SignalLike, signal
from pbmor.inputs.window import SAME_TIME, Window, merged

# A window has at most so many pieces of one input, and so many of all. That bounds the memory of a long run.
WINDOW_PIECES = 120_000
_WINDOW_ENTRIES = 480_000


@dataclass(frozen=True, eq=False)
class Forcing:
    """The inputs from t = 0 on, and the times at which outputs are wanted."""

    times: np.ndarray
    first: Window
    later: tuple[Callable[[], Window], ...] = ()  # each makes one of the further windows

    @classmethod
    def of(cls, inputs: Sequence[SignalLike], times: np.ndarray, tolerance: float) -> "Forcing":
        """Fit the inputs far more closely than a simulation at this tolerance can notice."""
        horizon = _horizon(times)
        accuracy = max(1e-4 * tolerance, 1e-13)
        signals = []
        for number, given in enumerate(inputs, 1):
            with _blaming_input(number):
                signals.append(signal(given, horizon, accuracy))
        cuts = _cuts([times, *(one.knots for one in signals)], horizon)
        # An output within rounding of a cut belongs to the later window, since an input may jump there.
        rows = [0, *np.searchsorted(times, np.array(cuts[1:-1]) * (1 - SAME_TIME)), len(times)]
        first, *later = (
            functools.partial(_window, signals, times, slice(*rows[k : k + 2]), cuts[k], cuts[k + 1], accuracy)
            for k in range(len(cuts) - 1)
        )
        return cls(times, first(), tuple(later))

    @classmethod
    def of_waves(
        cls, times: np.ndarray, mean: np.ndarray, swing: np.ndarray, frequency: np.ndarray, phase: np.ndarray
    ) -> "Forcing":
        """Return u_j = mean_j + swing_j sin(frequency_j t + phase_j). These need no search for their pieces."""
        edges = np.linspace(0, times[-1], int(np.max(frequency * (swing != 0)) * times[-1] / 6) + 2)
        angles = np.multiply.outer(frequency, nodes(edges[:-1], edges[1:])) + phase[:, None, None]
        polynomials = tuple(map(powers_of, chebyshev_series(swing[:, None, None] * np.sin(angles))))
        for powers, level in zip(polynomials, mean, strict=True):
            powers[0] += level
        values = mean + swing * np.sin(np.outer(times, frequency) + phase)
        return cls(times, Window(times, values, edges, polynomials))

    @classmethod
    def of_levels(cls, times: np.ndarray, edges: np.ndarray, levels: np.ndarray) -> "Forcing":
        """Return inputs that are constant on each piece. `levels` has the shape (pieces, inputs)."""
        values = levels[np.searchsorted(edges[1:-1], times, side="right")]
        return cls(times, Window(times, values, edges, tuple(levels.T[:, None].astype(float))))

    @property
    def horizon(self) -> float:
        return _horizon(self.times)

    @property
    def pieces(self) -> int:
        """About how many pieces there are, judging by the first window."""
        return self.first.pieces * (1 + len(self.later))

    def windows(self) -> Iterator[Window]:
        yield self.first
        for make in self.later:
            yield make()

    def mapped(self, rewrite: Callable[[Window], Window]) -> "Forcing":
        """Return the forcing with each window rewritten."""
        later = (functools.partial(lambda make: rewrite(make()), make) for make in self.later)
        return Forcing(self.times, rewrite(self.first), tuple(later))

    def at_rows(self, rows: np.ndarray) -> "Forcing":
        """Return the forcing with only those of its output times. The rows ascend, and end with the last."""

        def thinned(window: Window) -> Window:
            first, stop = np.searchsorted(rows, [window.rows.start, window.rows.stop])
            own = rows[first:stop] - window.first_row
            return replace(window, times=window.times[own], values=window.values[own], first_row=int(first))

        return replace(self.mapped(thinned), times=self.times[rows])

    def at_its_end(self) -> "Forcing":
        """Return the forcing with only the last of its output times."""
        return self.at_rows(np.array([len(self.times) - 1]))

    @cached_property
    def values(self) -> np.ndarray:
        """The inputs at all output times, shape (times, inputs). For a long run, take them window by window."""
        return np.vstack([window.values for window in self.windows()])

    @cached_property
    def extremes(self) -> np.ndarray:
        """The least and the greatest value of each input, also between the output times. Shape (inputs, 2)."""
        each = np.hstack([window.extremes for window in self.windows()])
        return np.column_stack([each.min(axis=1), each.max(axis=1)])


def _horizon(times: np.ndarray) -> float:
    """A run that asks only for t = 0 still needs a piece to start on."""
    return float(times[-1]) or 1.0


def _cuts(grids: list[np.ndarray], horizon: float) -> list[float]:
    """Return the ends of the windows. None holds too many points of any one of the ascending grids."""
    most = max(1, min(WINDOW_PIECES, _WINDOW_ENTRIES // len(grids)))
    cuts = [0.0]
    while cuts[-1] < horizon:
        rows = [np.searchsorted(grid, cuts[-1] + 4 * SAME_TIME * horizon, side="right") + most - 1 for grid in grids]
        cut = min((grid[row] for grid, row in zip(grids, rows, strict=True) if row < len(grid)), default=horizon)
        cuts.append(float(cut) if cut < horizon * (1 - 4 * SAME_TIME) else horizon)
    return cuts


def _window(
    signals: list[Signal], times: np.ndarray, rows: slice, start: float, stop: float, accuracy: float
) -> Window:
    with np.errstate(all="ignore"):
        signals = [one.within(start, stop) for one in signals]
    # The columns of a log share their times, and a constant adds none.
    grids = [np.array([start, stop])]
    for knots in (one.knots for one in signals if len(one.knots) > 2 or one.knots[-1] < stop):
        if not np.array_equal(knots, grids[-1]):
            grids.append(knots)
    edges = merged(grids[1] if len(grids) == 2 else np.concatenate(grids), start, stop)
    values = []
    polynomials = []
    for number, one in enumerate(signals, 1):
        with _blaming_input(number):
            values.append(one.at(times[rows]))
            polynomials.append(one.polynomials(edges))
    return Window(
        times=times[rows] if rows.start == rows.stop or times[rows.start] >= start else np.maximum(times[rows], start),
        values=np.array(values).T,
        edges=edges,
        polynomials=tuple(polynomials),
        first_row=rows.start,
        ends_run=stop == _horizon(times),
        accuracy=accuracy,
    )


@contextlib.contextmanager
def _blaming_input(number: int) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except PbmorError as error:
        raise PbmorError(f"input {number}: {error}") from None
