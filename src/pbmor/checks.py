"""Checks of the numbers that users pass. Each returns the value as the type that the code works with."""

import numpy as np
from numpy.typing import ArrayLike

from pbmor.errors import PbmorError


def checked_shifts(shifts: ArrayLike) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(shifts, dtype=complex))
    except (TypeError, ValueError):
        raise PbmorError(f"shifts must be numbers, not {shifts!r:.80}") from None
    if not array.size or not np.isfinite(array).all():
        raise PbmorError("shifts must be one or more finite numbers")
    return array if array.imag.any() else array.real


def checked_input_range(given: ArrayLike | None, inputs: int) -> np.ndarray | None:
    """Shape (inputs, 2), from a size a for [-a, a], one (low, high) for all inputs, or one per input."""
    if given is None:
        return None
    try:
        bounds = np.asarray(given, dtype=float)
        bounds = bounds * [-1, 1] if bounds.ndim == 0 else bounds
        if bounds.shape[-1] == 2 and np.isfinite(bounds).all() and bounds.any() and (np.diff(bounds) >= 0).all():
            return np.broadcast_to(bounds, (inputs, 2)).copy()
    except (TypeError, ValueError):
        pass
    raise PbmorError(f"input_range is a positive size, one [low, high], or {inputs} such pair(s), not {given!r:.80}")


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise PbmorError(f"{name} must be a positive number, not {value!r:.80}")
    return float(value)


def whole_number(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise PbmorError(f"{name} must be a whole number of at least {least}, not {value!r:.80}")
    return int(value)
