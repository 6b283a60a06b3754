"""What each output showed before a step, which a response is counted from."""

from pathlib import Path

import numpy as np

from pbmor.errors import warn

_HIGH_START = 0.1  # of the largest value. A response that starts higher may have kept its baseline
_STEADY = 0.01  # of the largest change, by which an output at rest may drift


def baselines_of(times: np.ndarray, values: np.ndarray, path: Path) -> np.ndarray:
    """Return each output's mean before t = 0, or zeros if the file starts there. The values are (times, outputs)."""
    before = values[times < 0]
    if not len(before):
        _warn_of_a_jump(times, values, path)
        return np.zeros(values.shape[1])
    baselines = before.mean(axis=0)
    halves = np.array_split(before, min(2, len(before)))
    drift = np.ptp([half.mean(axis=0) for half in halves], axis=0).max()
    largest_change = np.abs(values - baselines).max()
    if drift > _STEADY * largest_change:
        warn(
            f"{path}: the rows before t = 0 drift by {drift:.2g}, so their mean is a poor baseline. "
            "Keep only rows at rest before the step, or give the baseline"
        )
    return baselines


def _warn_of_a_jump(times: np.ndarray, values: np.ndarray, path: Path) -> None:
    start = max(values[0], key=abs)
    if times[0] == 0 and abs(start) > _HIGH_START * np.abs(values).max():
        warn(
            f"{path}: a step starts at {start:g}, which is taken for a jump. "
            "If that is the value before the step, give it as the baseline, and else give a baseline of 0"
        )
