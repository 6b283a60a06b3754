"""What every integrator takes and returns, and the error control that they share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pbmor.inputs.forcing import Forcing

DIVERGENCE = 1e100  # a state beyond this norm has diverged; its square must not overflow
FLOOR = 1e-4  # a state that starts from zero counts as at least this share of the size that it will reach
TRUSTED_ERROR = 0.1  # a step with a smaller relative error tells the size of the state, even if it is rejected
_DIED_AWAY = 1e-6  # outputs that fall below this share of their change count as that large
_FAINT_OUTPUT = 3e-3  # of the largest. No signal may reach it at all
_FAINT_TANGENT = 1e-4  # of the largest block. A parameter may have no effect, but for rounding
_TIGHTEST = 1e-14  # local tolerance: below it, rounding takes over
ROUNDING = 1e-13  # of an initial state, which laws add to the change from it
# A run chatters if a law is rough in step after step, and at that pace a piece of the input would take so many.
HOPELESS_STEPS = 1e6
SWING = 300  # times its allowed error. A step that moves the state further is no chatter, and the count starts anew
RESOLUTION = 1e-12  # of the time. A jump of a law is placed no better, however small the state still is
POLE = 1e50  # a watch that reports a larger rate has met a pole
TIMES_AT_ONCE = 2**16
TIGHTENING = 8  # from pass to pass: enough for the coarser pass's error to dominate their difference

# What creeps along a law's ramp falls with the tolerance. It is zero if it has fallen by these factors,
_FALL = 3  # in each of some passes in a row,
_WHOLE_FALL = 100  # and in all of them together


class Status:
    """How a run has ended. These are plain numbers, since NumPy is slow to compare an array with an enum."""

    OK = 0
    INACCURATE = 1  # there are outputs, but the tolerance was not confirmed
    DIVERGED = 2
    STALLED = 3  # too many steps, or steps too short to take
    DECLINED = 4  # a fast integrator's assumptions failed; the general one takes over
    NAMES = ("ok", "inaccurate", "diverged", "stalled", "declined")


class Runs(NamedTuple):
    """Run i is the parameter `points[i]` under `forcings[which[i]]`. In each window, all have as many output times.

    With `floors`, a tolerance holds for each output on its own, whose root mean square counts as at least its floor.
    A floor of zero is not known, and follows from the largest output that has a finite one.
    With `offsets`, it also holds for the outputs once those are added, which is stricter where the sum dies away.
    With `blocks` above 1, the outputs are followed by their tangents, and it holds for each block on its own.
    """

    points: np.ndarray  # (runs, parameters)
    forcings: Sequence[Forcing]
    which: np.ndarray  # (runs,)
    floors: np.ndarray | None = None  # (runs, outputs)
    offsets: np.ndarray | None = None  # likewise
    blocks: int = 1
    may_stick: bool = False  # then outputs that only shrink from pass to pass count as confirmed, since they are zero
    most_passes: float = np.inf  # after which a run counts as inaccurate

    @classmethod
    def under(cls, forcing: Forcing, points: np.ndarray) -> "Runs":
        return cls(points, [forcing], np.zeros(len(points), dtype=np.int64))

    @property
    def size(self) -> int:
        return len(self.which)

    def inputs_by_window(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows of the output times in each window, and the inputs there, shape (runs, times, inputs)."""
        for windows in zip(*(forcing.windows() for forcing in self.forcings), strict=True):
            u = np.array([window.values for window in windows])
            yield windows[0].rows, np.broadcast_to(u, (self.size, *u.shape[1:])) if len(u) == 1 else u[self.which]

    def take(self, rows: np.ndarray | slice) -> "Runs":
        return self._replace(
            points=self.points[rows],
            which=self.which[rows],
            floors=None if self.floors is None else self.floors[rows],
            offsets=None if self.offsets is None else self.offsets[rows],
        )


class Response(NamedTuple):
    outputs: np.ndarray  # shape (runs, times, outputs)
    status: np.ndarray  # (runs,)
    error: np.ndarray | None = None  # the integrator's own estimate of each run's absolute error norm

    @classmethod
    def blank(cls, runs: Runs, outputs: int) -> "Response":
        return cls(np.zeros((runs.size, len(runs.forcings[0].times), outputs)), np.zeros(runs.size, dtype=np.int64))


class Confirmation:
    """Sums the squares of the runs' outputs and of their errors over the times, which may come in parts."""

    def __init__(self, runs: Runs, outputs: int) -> None:
        self.runs = runs
        self.changes, self.wholes, self.errors = np.zeros((3, runs.size, outputs))

    def add(
        self, outputs: np.ndarray, others: np.ndarray | None = None, rows: np.ndarray | slice = slice(None)
    ) -> None:
        """Count the outputs of those runs, of shape (runs, times, outputs). Their error is the gap to the others."""
        for first in range(0, outputs.shape[1], TIMES_AT_ONCE):
            times = slice(first, first + TIMES_AT_ONCE)
            self.changes[rows] += _squares(outputs[:, times])
            if self.runs.offsets is not None:
                self.wholes[rows] += _squares(outputs[:, times] + self.runs.offsets[rows, None])
            if others is not None:
                self.errors[rows] += _squares(outputs[:, times] - others[:, times])

    def holds(self, tolerance: float) -> np.ndarray:
        """Return for each run whether its error is within the tolerance, in the sense that `Runs` describes."""
        runs = self.runs
        errors = self.errors
        if runs.blocks > 1:
            errors = errors.reshape(runs.size, runs.blocks, -1).sum(axis=2)
            sizes = self.changes.reshape(runs.size, runs.blocks, -1).sum(axis=2)
            sizes = np.maximum(sizes, _FAINT_TANGENT**2 * sizes.max(axis=1, keepdims=True))
        elif runs.floors is not None:
            largest = self.changes.max(axis=1, keepdims=True, initial=0, where=np.isfinite(runs.floors))
            floors = np.where(runs.floors > 0, len(runs.forcings[0].times) * runs.floors**2, _FAINT_OUTPUT**2 * largest)
            sizes = np.maximum(self.changes, floors)
        else:
            errors = errors.sum(axis=1, keepdims=True)
            sizes = self.changes.sum(axis=1, keepdims=True)
            if runs.offsets is not None:
                wholes = self.wholes.sum(axis=1, keepdims=True)
                sizes = np.minimum(np.maximum(wholes, _DIED_AWAY**2 * sizes), sizes)
                sizes = np.maximum(sizes, (ROUNDING / tolerance) ** 2 * wholes)
        return (errors <= tolerance**2 * sizes).all(axis=1)


# Integrates the given rows of a batch at one local tolerance. The level counts the passes before it.
Pass = Callable[[np.ndarray, float, int], Response]


def refine(integrate: Pass, runs: Runs, tolerance: float, first_local_tolerance: float) -> Response:
    """Repeat each run with ever tighter steps until its outputs are confirmed to the tolerance.

    Unless the integrator estimates its own error, the estimate is the change from the previous pass. That is
    the error of the coarser pass, while the finer one is returned. A run never depends on its neighbours.
    """
    rows = np.arange(runs.size)
    local = max(first_local_tolerance, 10 * _TIGHTEST)
    level = 0
    outputs, status, error = integrate(rows, local, level)
    latest = outputs
    earlier = None
    falls = np.ones(runs.size)
    while True:
        pending = status[rows] == Status.OK
        if level or error is not None:
            confirmation = Confirmation(runs if len(rows) == runs.size else runs.take(rows), outputs.shape[2])
            confirmation.add(latest, earlier if error is None else None)
            if error is not None:
                confirmation.errors = error[:, None] ** 2
            pending &= ~confirmation.holds(tolerance)
            if runs.may_stick and earlier is not None:
                with np.errstate(all="ignore"):
                    fall = np.sqrt(_squares(earlier).sum(axis=1) / _squares(latest).sum(axis=1))
                falls[rows] = np.where(fall > _FALL, falls[rows] * fall, 1)
                pending &= falls[rows] < _WHOLE_FALL
        rows = rows[pending]
        local = local / TIGHTENING
        level = level + 1
        if not rows.size or local < _TIGHTEST or level >= runs.most_passes:
            status[rows] = Status.INACCURATE
            return Response(outputs, status)
        earlier = outputs if len(rows) == runs.size else outputs[rows]
        latest, status[rows], error = integrate(rows, local, level)
        if len(rows) == runs.size:
            outputs = latest
        else:
            outputs[rows] = latest


def longest_step(level: Any) -> Any:
    """As a share of the horizon. It shrinks, so that two passes never agree by taking the same steps."""
    return 0.2 / 1.4**level


def _squares(outputs: np.ndarray) -> np.ndarray:
    """Return the sums of squares over the times, shape (runs, outputs)."""
    by_output = outputs.mT
    return np.vecdot(by_output, by_output)
