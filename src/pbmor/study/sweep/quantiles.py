"""Quantiles cannot be merged shard by shard. So the curves of some samples are kept, however the sweep is cut."""

import warnings

import numpy as np

from pbmor.study.config.schema import Sweep

SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_KEPT_ENTRIES = 2**22  # of all those curves together: 32 MB
_LEAST_CURVES = 128
_MOST_CURVES = 4096  # with so many, a quantile's share is right to about 0.01


def is_kept(sweep: Sweep, places: np.ndarray, entries_per_sample: int, parameters: int) -> np.ndarray:
    """Return for the samples at those fair places whether their curves are kept."""
    count = int(np.clip(_KEPT_ENTRIES // entries_per_sample, _LEAST_CURVES, _MOST_CURVES))
    if sweep.design == "sensitivity":  # only the first two of each group are independent
        group, member = np.divmod(places, parameters + 2)
        return (member < 2) & (2 * group < count)
    return places < count


def quantiles(curves: np.ndarray, shares: tuple[float, ...] = SHARES) -> np.ndarray:
    """Over the first axis, without the failed samples."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # if all have failed, the result is NaN
        quantile = np.nanquantile if np.isnan(curves).any() else np.quantile
        return quantile(curves, shares, axis=0)
