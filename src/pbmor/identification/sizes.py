"""The size of each response and that of its noise, as the samples alone show them.

All take values with the rows first, and return one number for each place on the other axes.
"""

import math

import numpy as np

_FAINT = 1e-2  # of the largest response, in the units that even them out. A fainter one's error counts against that
_DIFFERENCES = 4  # of this order leave little of a smooth curve
_NORMAL_MEDIAN = 0.6745  # of the size of a number from the standard normal distribution
_LEAST_LEVELS = 5  # values that recur, as a sign of rounding
_ROUNDING_ERROR = 1 / 3  # of the resolution: a little more than the root mean square of evenly spread errors


def sizes_of(values: np.ndarray) -> np.ndarray:
    """Return the root mean square of each response, which its error counts against."""
    sizes = np.sqrt((values**2).mean(axis=0))
    return np.maximum(sizes, _FAINT * sizes.max() + np.finfo(float).tiny)


def errors_of(response: np.ndarray, values: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
    """Return the root mean square of each difference, relative to those sizes."""
    return np.sqrt(((response - values) ** 2).mean(axis=0)) / sizes


def drowning_sizes(values: np.ndarray) -> np.ndarray:
    """Return the sizes beside which each response's noise is faint.

    A fit divides a response by at least that. Else a sensor that shows little but noise would draw all modes to itself.
    """
    differences = np.abs(np.diff(values, _DIFFERENCES, axis=0))
    noise = np.median(differences, axis=0) / (_NORMAL_MEDIAN * math.sqrt(math.comb(2 * _DIFFERENCES, _DIFFERENCES)))
    return noise / _FAINT


def rounding_errors(values: np.ndarray) -> np.ndarray:
    """Return what a logger's resolution has added to each response, or zero if none shows.

    Neighbouring samples share that error, so those that are held out cannot tell it from the response.
    """

    def resolution(one: np.ndarray) -> float:
        levels, counts = np.unique(one, return_counts=True)
        recurring = levels[counts > 1]
        return float(np.diff(recurring).min()) if len(recurring) >= _LEAST_LEVELS else 0.0

    return _ROUNDING_ERROR * np.apply_along_axis(resolution, 0, values)
