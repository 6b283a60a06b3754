"""From times of any kind to the seconds that a simulation counts."""

import datetime
from collections.abc import Iterable

import numpy as np

from pbmor.checks import real_numbers
from pbmor.clocks.text import UNDATED, Where, has_zone, in_utc, looks_like_a_stamp, parse_stamps
from pbmor.errors import PbmorError, warn

_SECOND = np.timedelta64(1, "s")
_UNIX_TIMES = 1e9, 4e9  # from 2001 to 2096
_DAY_NUMBERS = 36_526, 73_051  # as spreadsheets count, from 2000 to 2100
_DAY_ZERO = np.datetime64("1899-12-30")
_LONGEST_LOG = 0.02  # of its first number: a year or two


def read_times(given: object, name: str, where: Where | None = None, *, is_logged: bool = True) -> np.ndarray:
    """Return seconds as floats, durations as timedelta64, and dates or clock times as datetime64.

    Only the times of a log may be dates written as numbers: a simulation may really last for decades.
    """
    where = where or (lambda row: f"{name}, row {row + 1}")
    try:
        # pandas would make an object of each stamp that has a zone.
        is_zoned = getattr(getattr(given, "dtype", None), "tz", None) is not None
        array = in_utc(np.asarray(given, dtype="M8[ns]")) if is_zoned else np.asarray(given)
    except ValueError:
        return real_numbers(given, name)
    if array.dtype.kind in "mM":
        missing = np.flatnonzero(np.isnat(array))
        if missing.size:
            raise PbmorError(f"{where(missing[0])}: the time is missing")
        return array.astype("M8[D]") if array.dtype in ("M8[Y]", "M8[M]") else array
    if array.ndim == 1 and array.size and array.dtype.kind in "OUT":
        if all(isinstance(entry, datetime.timedelta) for entry in array):
            return np.round(1e9 * real_numbers(array, name)).astype("m8[ns]")
        if any(looks_like_a_stamp(str(entry)) for entry in array[:2]):
            return parse_stamps(list(map(str, array)), name, where)
    numbers = real_numbers(given, name, copy=False)
    return _as_dates(numbers, name) if is_logged else numbers


def calendar_times(fields: np.ndarray, where: Where) -> np.ndarray:
    """Return the stamps for rows of a year, a month, a day, an hour, and perhaps a minute and a second."""
    year, month, day, *clock = fields.T
    is_valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    is_valid &= (fields[:, :3] % 1 == 0).all(axis=1) & ((fields[:, 3:] >= 0) & (fields[:, 3:] <= 60)).all(axis=1)
    months = (12 * (year - 1970) + month - 1).clip(-1e4, 1e4).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).clip(0, 31).astype(int)
    is_valid &= days.astype("M8[M]") == months
    if not is_valid.all():
        raise PbmorError(f"{where(int(is_valid.argmin()))}: its year, month, day and hour give no valid date")
    seconds = sum(unit * field for unit, field in zip((3600, 60, 1), clock, strict=False))
    return days + np.round(1e6 * seconds).astype("m8[us]")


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
        self._zones: set[bool] = set()  # whether the logs with dates are known to be in UTC
        for times in clocks:
            kind = _kind(times)
            if kind:
                self._zones |= {has_zone(times)} if kind == "dates" else set()
                self._starts[kind] = max(self._starts.get(kind, times.flat[0]), times.flat[0])

    def seconds(self, times: np.ndarray) -> np.ndarray:
        kind = _kind(times)
        if not kind:
            return real_numbers(times, "times", copy=False)
        if is_stamped(times) and self._starts.keys() - {"durations", kind}:
            warn("dates and clock times without a date cannot be aligned, so each kind counts from its own first row")
        if kind == "dates" and self._zones - {has_zone(times)}:
            warn(
                "some of the dates have a time zone or are Unix times, and the others are taken for UTC. "
                "If those are local times, the logs are shifted against each other: write the zone in all of them"
            )
        return np.asarray((times - self._starts.get(kind, times.flat[0])) / _SECOND)


def _kind(times: np.ndarray) -> str | None:
    if not times.size or times.dtype.kind not in "mM":
        return None
    if not is_stamped(times):
        return "durations"
    return "clock times" if times.flat[0].astype("M8[Y]") <= UNDATED.astype("M8[Y]") else "dates"


def _as_dates(numbers: np.ndarray, name: str) -> np.ndarray:
    """Recognise Unix times, in seconds down to nanoseconds, and a spreadsheet's days. Other numbers stay."""
    if not (numbers.ndim == 1 and len(numbers) > 1 and numbers[0] > 0 and np.ptp(numbers) < _LONGEST_LOG * numbers[0]):
        return numbers
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_TIMES[0] < numbers[0] / per_second < _UNIX_TIMES[1]:
            return in_utc(np.round(numbers * (1e6 / per_second)).astype("M8[us]"))
    # Whole seconds of a day have no short decimals, and seconds that are counted from midnight do.
    seconds = 86400 * numbers
    are_days = np.abs(seconds - seconds.round()).max() < 0.1 and np.abs(numbers - numbers.round(3)).max() > 1e-6
    if are_days and _DAY_NUMBERS[0] < numbers[0] < _DAY_NUMBERS[1]:
        warn(
            f"{name} start at {numbers[0]:.7g}, and are read as a spreadsheet's days; if they are not, start them at 0"
        )
        return _DAY_ZERO + seconds.round().astype("m8[s]")
    return numbers
