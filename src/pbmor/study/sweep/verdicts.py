"""Whether samples keep their limits, how sure that is, and the share of those that do not.

Where the full model has not run, the reference model gives the verdict. If the estimate of the error is right within a
factor of two, the reference is nearer to the full model than to the reduced one. So the full model's output lies in a
band around the reference's, as wide as the largest gap so far between the two smaller models. A verdict is in doubt if
the edges of that band give different ones.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from pbmor.study.plan.limits import Bound
from pbmor.study.sweep.estimates import RESOLVED

_ROUNDING = 1e-11  # of a limit
_TAIL = 0.025  # on each side of a 95% interval


def excess_of(outputs: np.ndarray, bounds: Sequence[Bound]) -> np.ndarray:
    """Take outputs with the axes (samples, inputs, times, outputs) to `Samples.excess`."""
    excess = np.empty((*outputs.shape[:2], len(bounds)))
    for k, bound in enumerate(bounds):
        excess[:, :, k] = _beyond(outputs, bound).max(axis=(2, 3))
    return excess


def estimated_excess(
    reduced: np.ndarray, reference: np.ndarray | None, bounds: Sequence[Bound], tolerance: float
) -> np.ndarray:
    """Return the excess, and the least and the most that the full model's may be, along a first axis.

    The tolerance is that of the simulations. With no reference, nothing is sure.
    """
    if reference is None:
        excess = excess_of(reduced, bounds)
        return np.array([excess, excess - np.inf, excess + np.inf])
    found = np.empty((3, *reduced.shape[:2], len(bounds)))
    for k, bound in enumerate(bounds):
        beyond = _beyond(reference, bound)
        gap = np.abs(beyond - _beyond(reduced, bound))
        unresolved = RESOLVED * tolerance * np.abs(beyond - beyond[:, :, :1])
        band = np.maximum.accumulate(gap + unresolved, axis=2)
        found[..., k] = [curve.max(axis=(2, 3)) for curve in (beyond, beyond - band, beyond + band)]
    return found


def _beyond(outputs: np.ndarray, bound: Bound) -> np.ndarray:
    """An output that starts on its limit is not beyond it, even if rounding says so."""
    beyond = bound.sign * (outputs[..., bound.outputs] - bound.value)
    beyond[np.abs(beyond) <= _ROUNDING * abs(bound.value)] = 0
    return beyond


def share_interval(least: float, most: float, draws: float) -> tuple[float, float]:
    """Return a 95% interval for a probability, from so many draws of which a share between those two were hits.

    See C. J. Clopper and E. S. Pearson, "The use of confidence or fiducial limits illustrated in the case of the
    binomial", Biometrika 26 (1934). Infinitely many draws leave nothing to chance.
    """
    if np.isinf(draws):
        return float(least), float(most)
    low = betaincinv(least * draws, (1 - least) * draws + 1, _TAIL) if least > 0 else 0.0
    high = betaincinv(most * draws + 1, (1 - most) * draws, 1 - _TAIL) if most < 1 else 1.0
    return float(low), float(high)
