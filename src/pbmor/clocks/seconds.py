"""From times of any kind to the seconds that a simulation counts."""

import datetime
from collections.abc import Iterable

import numpy as np

from pbmor.checks import real_numbers
from pbmor.clocks.text import UNDATED, Where, looks_like_a_stamp, parse_stamps
from pbmor.errors import PbmorError

_SECOND = np.timedelta64(1, "s")
_UNIX_TIMES = 1e9, 4e9  # from 2001 to 2096
_LONGEST_UNIX_LOG = 0.02  # of its first time: about a year


def read_times(given: object, name: str, where: Where | None = None, *, is_logged: bool = True) -> np.ndarray:
    """Return seconds as floats, durations as timedelta64, and dates or clock times as datetime64.

    Only the times of a log may be Unix times: a simulation may really last for decades.
    """
    where = where or (lambda row: f"{name}, row {row + 1}")
    try:
        array = np.asarray(given)
    except ValueError:
        return real_numbers(given, name)
    if array.dtype.kind in "mM":
        if (missing := np.flatnonzero(np.isnat(array))).size:
            raise PbmorError(f"{where(missing[0])}: the time is missing")
        return array
    if array.ndim == 1 and array.size and array.dtype.kind in "OUT":
        if all(isinstance(entry, datetime.timedelta) for entry in array):
            return np.round(1e9 * real_numbers(array, name)).astype("m8[ns]")
        if any(looks_like_a_stamp(str(entry)) for entry in array[:2]):
            return parse_stamps(list(map(str, array)), name, where)
    numbers = real_numbers(given, name)
    return _unless_unix_times(numbers) if is_logged else numbers


def is_stamped(times: np.ndarray) -> bool:
    return times.dtype.kind == "M"


def elapsed(times: np.ndarray) -> np.ndarray:
    """Count the seconds from the first entry."""
    return (times - times[0]) / (_SECOND if times.dtype.kind in "mM" else 1)


class Origin:
    """The moment t = 0 of a run: the first at which all of its logged inputs are known.

    Stamps of a kind that no input has count from their own first entry. Plain seconds stay as they are.
    """

    def __init__(self, clocks: Iterable[np.ndarray]) -> None:
        self._starts = {"durations": np.timedelta64(0, "s")}
        for times in clocks:
            if kind := _kind(times):
                self._starts[kind] = max(self._starts.get(kind, times.flat[0]), times.flat[0])

    def seconds(self, times: np.ndarray) -> np.ndarray:
        if not (kind := _kind(times)):
            return real_numbers(times, "times")
        return np.asarray((times - self._starts.get(kind, times.flat[0])) / _SECOND)


def _kind(times: np.ndarray) -> str | None:
    if not times.size or times.dtype.kind not in "mM":
        return None
    if not is_stamped(times):
        return "durations"
    return "clock times" if times.flat[0].astype("M8[Y]") == UNDATED.astype("M8[Y]") else "dates"


def _unless_unix_times(numbers: np.ndarray) -> np.ndarray:
    """Loggers count seconds, milliseconds, microseconds or nanoseconds since 1970."""
    if numbers.ndim == 1 and len(numbers) > 1 and np.ptp(numbers) < _LONGEST_UNIX_LOG * numbers[0]:
        for per_second in (1, 1e3, 1e6, 1e9):
            if _UNIX_TIMES[0] < numbers[0] / per_second < _UNIX_TIMES[1]:
                return np.round(numbers * (1e6 / per_second)).astype("M8[us]")
    return numbers
