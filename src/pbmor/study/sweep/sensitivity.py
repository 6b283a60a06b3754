"""Sobol indices, from the outputs of the design `sensitivity`. SciPy estimates them as Saltelli et al. (2010) do."""

from typing import NamedTuple

import numpy as np

from pbmor.study.sweep.quantiles import quantiles

KINDS = ("first_order", "total")
_RESAMPLES = 200
_CONSTANT = 1e-12  # of an output's size: a smaller spread is rounding


class Indices(NamedTuple):
    """Each has the axes (3, kinds, parameters, inputs, ...), with the estimate and the ends of its 95% interval."""

    over_time: np.ndarray  # (..., moments, outputs)
    overall: np.ndarray  # (..., outputs): the moments' indices, weighted by their variances


def sobol_indices(outputs: np.ndarray, parameters: int, seed: int) -> Indices:
    """The intervals are percentiles of a bootstrap. An output that does not vary, or ever fails, gets NaN."""
    groups = outputs.reshape(-1, parameters + 2, *outputs.shape[1:])
    rng = np.random.default_rng([seed, 3])
    count = len(groups)
    resamples = [_estimate(groups[rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    with_intervals = [
        np.concatenate([estimate[None], quantiles(np.array(others), (0.025, 0.975))])
        for estimate, others in zip(_estimate(groups), zip(*resamples, strict=True), strict=True)
    ]
    return Indices(*with_intervals)


def _estimate(groups: np.ndarray) -> Indices:
    from scipy.stats import sobol_indices as by_scipy

    shape = groups.shape[2:]
    variance = groups[:, :2].var(axis=(0, 1))
    varies = variance > (_CONSTANT * np.abs(groups[0, 0])) ** 2
    varies &= np.isfinite(groups).all(axis=(0, 1, 3))[:, None]
    indices = np.full((len(KINDS), groups.shape[1] - 2, *shape), np.nan)
    if varies.any():
        values = groups[:, :, varies].transpose(1, 2, 0)  # (A, B and each parameter; varying outputs; groups)
        # SciPy cannot take a single parameter and output, so the first of each is given twice.
        values = np.concatenate([values, values[2:3]])[:, np.r_[: varies.sum(), 0]]
        found = by_scipy(func={"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}, n=len(groups))
        indices[:, :, varies] = np.array([found.first_order.T, found.total_order.T])[:, :-1, :-1]
    weights = np.where(varies, variance, 0)
    with np.errstate(invalid="ignore"):
        overall = np.nansum(indices * weights, axis=-2) / weights.sum(axis=-2)
    return Indices(over_time=indices, overall=overall)
