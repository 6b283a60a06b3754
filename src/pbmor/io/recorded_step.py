"""The step in a recording: when it came, and what the outputs showed before it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.clocks.seconds import elapsed, is_stamped
from pbmor.errors import PbmorError, warn
from pbmor.linalg.arrays import ROUNDING

_AT_REST = 0.01  # of an output's largest change, by which it may be off its baseline when the step comes
_NOISES = 3  # mean second differences that it may be off besides, which is six deviations of white noise


class RecordedStep(NamedTuple):
    """What the user has said about it. None leaves it to the file."""

    time: float | None
    baseline: float | list[float] | None

    def times_since(self, times: np.ndarray) -> np.ndarray:
        """Return the times as counted from the step. Those before it are negative."""
        if is_stamped(times):
            if self.time is None:
                warn("the times are dates or clock times, so the step is taken to be at the first row")
            times = elapsed(times)
        step_time = self.time or 0
        since = times - step_time
        # A row that misses the step by rounding would seem to show decades of quick times.
        rounding = ROUNDING * max(abs(times[0]), abs(step_time))
        return np.where(np.abs(since) < rounding, 0, since)

    def response(self, since: np.ndarray, values: np.ndarray, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """Return the times from the step on, and their values less the baselines. Values are (times, outputs)."""
        is_after = since >= 0
        before = values[~is_after]
        baselines = self._baselines(before)
        changes = values[is_after] - baselines
        shows_the_start = since[0] <= 0
        may_jump = self.baseline is not None and not baselines.any()  # a baseline of 0 says that a jump is real
        if shows_the_start and not may_jump:
            start = before[-1] if len(before) else values[0]
            _check_start(start, baselines, changes, path)
        return since[is_after], changes

    def _baselines(self, before: np.ndarray) -> np.ndarray:
        outputs = before.shape[1]
        if self.baseline is None:
            return before.mean(axis=0) if len(before) else np.zeros(outputs)
        if np.size(self.baseline) not in (1, outputs):
            raise PbmorError(f"it has {outputs} output(s), but 'baseline' has {np.size(self.baseline)} values")
        return np.broadcast_to(self.baseline, outputs)


def _check_start(start: np.ndarray, baselines: np.ndarray, changes: np.ndarray, path: Path) -> None:
    """A wrong baseline looks like a feedthrough, and so the fit's error would not show it."""
    noise = np.abs(np.diff(changes, 2, axis=0)).mean(axis=0)
    allowed = _AT_REST * np.abs(changes).max(axis=0) + _NOISES * noise
    for k in np.flatnonzero(np.abs(start - baselines) > allowed)[:1]:
        warn(
            f"{path}: output {k + 1} is at {start[k]:g} when the step comes, but its baseline is {baselines[k]:g}, "
            "so the difference is taken for a jump. Check the time of the step, and give each output's value before "
            "it as the baseline. If the outputs do jump from 0, give a baseline of 0"
        )
