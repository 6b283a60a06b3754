"""How quickly the inputs of a run change."""

from collections.abc import Iterator

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.inputs.polynomials import evaluated
from pbmor.inputs.window import Window

_STEADY = 0.01  # of an input's size. If it changes by less, as by the noise of a log, it counts as constant
_NEGLIGIBLE = 1e-6  # of the horizon


def time_of_a_change(forcing: Forcing, inputs: int) -> float:
    """Return how long the quickest of the first so many inputs takes for its changes. It is infinite if none changes.

    That is the integral of an input's distance from its mean, over its total variation. For a train of pulses it is
    their width, and for a sine wave the inverse of its angular frequency.
    """
    sums = np.zeros(inputs)
    variations = np.zeros(inputs)
    lowest = np.full(inputs, np.inf)
    highest = np.full(inputs, -np.inf)
    latest: dict[int, float] = {}
    for j, values, durations in _in_turn(forcing, inputs):
        sums[j] += durations @ values
        variations[j] += np.abs(np.diff(values, prepend=latest.get(j, values[0]))).sum()
        lowest[j] = min(lowest[j], values.min())
        highest[j] = max(highest[j], values.max())
        latest[j] = values[-1]
    changes = highest - lowest > _STEADY * np.maximum(highest, -lowest)
    if not changes.any():
        return np.inf
    distances = np.zeros(inputs)
    for j, values, durations in _in_turn(forcing, inputs):
        distances[j] += durations @ np.abs(values - sums[j] / forcing.horizon)
    return max((distances[changes] / variations[changes]).min(), _NEGLIGIBLE * forcing.horizon)


def _in_turn(forcing: Forcing, inputs: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each input's index and samples, window by window, so that a long log is never held whole."""
    for window in forcing.windows():
        for j in range(inputs):
            yield j, *_samples(window, j)


def _samples(window: Window, j: int) -> tuple[np.ndarray, np.ndarray]:
    """Return values of one input in the order of time, and how long each stands for."""
    powers = window.polynomials[j]
    x = np.linspace(-1, 1, 2 * len(powers) - 1)
    values = evaluated(powers, x[:, None]).T
    # A polynomial may overshoot on the sliver around a jump.
    return np.clip(values.ravel(), *window.extremes[j]), np.repeat(np.diff(window.edges) / len(x), len(x))
