"""Thin a long curve for drawing, without losing any of its peaks."""

import numpy as np

_SPANS = 2000  # of time, which is more than a picture has pixels across
MOST_POINTS = 2 * _SPANS  # that are drawn as they are


def with_its_peaks(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the curve, and its lowest and highest point in each of many equal spans of time."""
    rows = peak_rows(times, values)
    return times[rows], values[rows]


def peak_rows(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the rows of those points. A short curve keeps all of its own, and a gap is no peak."""
    if len(times) <= MOST_POINTS:
        return np.arange(len(times))
    firsts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], _SPANS, endpoint=False)))
    rows = [0, len(times) - 1]
    for first, span in zip(firsts, np.split(values, firsts[1:]), strict=True):
        if not np.isnan(span).all():
            rows += [first + np.nanargmin(span), first + np.nanargmax(span)]
    return np.unique(rows)
