"""Where a trial is sampled in the frequency domain.

Holding the input at one of its values u turns the system into a linear one, sE - A - sum_j u_j N_j, whose resolvent
sums the whole Volterra series. By Parseval, shifts on the line Re s = 1 / horizon see the response up to the horizon.
"""

from typing import NamedTuple

import numpy as np

from pbmor.simulation.forcing import Forcing

BANDS = 4
_DECADES = 2.4  # of frequency, from 1 / horizon up


class Probe(NamedTuple):
    s: complex
    u: np.ndarray
    weight: float  # for a step-like input, the squared output is about the sum of weight |H(s) u|^2


def probes(forcing: Forcing, rng: np.random.Generator) -> list[Probe]:
    """One random frequency from each band, and for each a random moment of the input."""
    frequencies = 10 ** (_DECADES * (np.arange(BANDS) + rng.random(BANDS)) / BANDS)
    inputs = forcing.values[rng.integers(len(forcing.times), size=BANDS)]
    return [
        Probe(s=(1 + 1j * w) / forcing.times[-1], u=u, weight=w / (1 + w * w))
        for w, u in zip(frequencies, inputs, strict=True)
    ]
