"""Which part of the outputs the design `sensitivity` keeps of every sample."""

import numpy as np

MOST_MOMENTS = 21
KEPT_OUTPUTS = 32


def moments(times: int) -> np.ndarray:
    """Indices into the study's times."""
    return np.unique(np.linspace(0, times - 1, MOST_MOMENTS).round().astype(int))


def at_moments(outputs: np.ndarray) -> np.ndarray:
    """The axes are (samples, inputs, times, outputs)."""
    return outputs[:, :, moments(outputs.shape[2]), :KEPT_OUTPUTS]
