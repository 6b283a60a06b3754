"""Checks of the numbers that users pass. Each returns the value as the type that the code works with."""

import datetime
import re
from typing import Any, TypeGuard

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
    if is_labelled(given) and given.ndim == 2 and _has_a_column_per_input(given):
        given = given.T
    try:
        bounds = real_numbers(given, "input_range")
        bounds = bounds * [-1, 1] if bounds.ndim == 0 else bounds
        if bounds.shape[-1] == 2 and np.isfinite(bounds).all() and bounds.any() and (np.diff(bounds) >= 0).all():
            return np.broadcast_to(bounds, (inputs, 2)).copy()
    except (TypeError, ValueError):
        pass
    raise PbmorError(f"input_range is a positive size, one [low, high], or {inputs} such pair(s), not {given!r:.80}")


def _has_a_column_per_input(table: Any) -> bool:
    """Unless its columns are named as bounds are, or not at all."""
    named = [label for label in table.columns if isinstance(label, str)]
    return (
        len(table) == 2
        and bool(named)
        and not any(re.match(r"(?i)(lo|hi|up|min|max)(w|wer|gh|per)?\b", n) for n in named)
    )


def real_numbers(given: object, name: str, *, copy: bool = True) -> np.ndarray:
    """As doubles, with durations in seconds. Whatever a plain conversion would garble is refused.

    Without `copy`, the result may be the caller's own array, and must be neither changed nor kept.
    """
    if np.ma.is_masked(given):
        raise PbmorError(f"{name} must have no masked entries")
    try:
        array = np.asarray(given)
        if array.dtype == object and all(isinstance(entry, datetime.timedelta) for entry in array.flat):
            return np.array([entry.total_seconds() for entry in array.flat]).reshape(array.shape)
        if array.dtype.kind == "m":
            return np.asarray(array / np.timedelta64(1, "s"))
        is_dated = array.dtype.kind == "M" or (array.size > 0 and isinstance(array.flat[0], datetime.date))
        if not is_dated and not (np.iscomplexobj(array) and array.imag.any()):
            return np.array(array.real, dtype=float, copy=copy or None)
    except (TypeError, ValueError, OverflowError):
        is_dated = False
    if is_dated:
        raise PbmorError(f"{name} must be numbers or durations, not dates")
    raise PbmorError(f"{name} must be real numbers, not {given!r:.80}")


def truth_value(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise PbmorError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def positive_number(value: object, name: str) -> float:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = float(real_numbers(value, name))
    is_real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not is_real or not 0 < (number := float(real_numbers(value, name))) < np.inf:
        raise PbmorError(f"{name} must be a positive number, not {value!r:.80}")
    return number


def whole_number(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise PbmorError(f"{name} must be a whole number of at least {least}, not {value!r:.80}")
    return int(value)


def is_labelled(given: object) -> TypeGuard[Any]:
    """Whether it is a Series or a DataFrame, without the cost of importing pandas."""
    return hasattr(given, "iloc")


def is_time_label(label: object) -> bool:
    """As in "t", "Time [s]" or "time_s". A capital T is more often a temperature."""
    return bool(re.fullmatch(r"(t|(?i:time))(\W.*|_s)?", str(label)))
