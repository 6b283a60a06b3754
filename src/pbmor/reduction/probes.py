"""Where a trial is sampled in the frequency domain.

Holding the input at one of its values u turns the system into a linear one, sE - A - sum_j u_j N_j, whose resolvent
sums the whole Volterra series. By Parseval, shifts s = (1 + i w) / horizon see the response up to the horizon.
"""

from typing import NamedTuple

import numpy as np

from pbmor.simulation.forcing import Forcing

_BANDS = 4  # probes per trial that cover all frequencies, on a log scale
_AT_RESONANCES = 4  # further probes, if there are resonances
_LEAST_QUALITY = 3  # a pole resonates if its frequency is this many times its decay rate


class Probe(NamedTuple):
    s: complex
    u: np.ndarray | None
    w: float
    width: float  # the sum of width f(w) over a trial's probes estimates the integral of f


def resonances(poles: np.ndarray, horizon: float, highest: float) -> np.ndarray:
    """Those of the poles that ring within the horizon, below w = highest. One of each conjugate pair."""
    w = horizon * poles.imag
    return poles[(w > _LEAST_QUALITY * (1 + horizon * np.abs(poles.real))) & (w < highest)]


def probes(forcing: Forcing, highest: float, poles: np.ndarray, rng: np.random.Generator) -> list[Probe]:
    """Random frequencies up to w = highest, and near the poles that resonate. Each has a random moment of the input."""
    horizon = forcing.times[-1]
    span = np.arcsinh(highest)
    w = np.sinh(span * (np.arange(_BANDS) + rng.random(_BANDS)) / _BANDS)

    resonant = resonances(poles, horizon, highest)
    peaks = horizon * resonant.imag
    half_widths = 1 + horizon * np.abs(resonant.real)
    if peaks.size:
        chosen = rng.integers(peaks.size, size=_AT_RESONANCES)
        w = np.r_[w, np.abs(peaks[chosen] + half_widths[chosen] * rng.standard_cauchy(_AT_RESONANCES))]

    density = _BANDS / (span * np.hypot(1, w))
    if peaks.size:
        shapes = half_widths / (np.pi * (half_widths**2 + np.subtract.outer(w, peaks) ** 2))
        density += _AT_RESONANCES * shapes.mean(axis=1)
    inputs = forcing.values[rng.integers(len(forcing.times), size=len(w))]
    return [Probe(s=(1 + 1j * w[k]) / horizon, u=inputs[k], w=w[k], width=1 / density[k]) for k in range(len(w))]
