"""How quickly the inputs of a run change."""

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.inputs.polynomials import evaluated
from pbmor.inputs.window import Window

_NEGLIGIBLE = 1e-6  # of an input's size, and of the horizon


def time_of_a_change(forcing: Forcing, inputs: int) -> float:
    """Return how long the quickest of the first so many inputs takes for its changes. It is infinite if none changes.

    That is the integral of an input's distance from its mean, over its total variation. For a train of pulses it is
    their width, and for a sine wave the inverse of its angular frequency.
    """
    quickest = np.inf
    for j in range(inputs):
        values, durations = map(
            np.concatenate, zip(*(_samples(window, j) for window in forcing.windows()), strict=True)
        )
        variation = np.abs(np.diff(values)).sum()
        if variation > _NEGLIGIBLE * np.abs(values).max():
            distance = durations @ np.abs(values - np.average(values, weights=durations))
            quickest = min(quickest, max(distance / variation, _NEGLIGIBLE * forcing.horizon))
    return quickest


def _samples(window: Window, j: int) -> tuple[np.ndarray, np.ndarray]:
    """Return values of one input in the order of time, and how long each stands for."""
    powers = window.polynomials[j]
    x = np.linspace(-1, 1, 2 * len(powers) - 1)
    values = evaluated(powers, x[:, None]).T
    # A polynomial may overshoot on the sliver around a jump.
    return np.clip(values.ravel(), *window.extremes[j]), np.repeat(np.diff(window.edges) / len(x), len(x))
