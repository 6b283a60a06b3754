"""Read dates, clock times and durations from text, as loggers and spreadsheets write them.

All of them become stamps, which are arrays of datetime64. Text without a date is placed on the day `UNDATED`.
"""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pbmor.clocks.patterns import Pattern, patterns_of
from pbmor.errors import PbmorError, warn

UNDATED = np.datetime64("1900-01-01", "ns")
NUMBER = re.compile(r"[-+]?(([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
Where = Callable[[int], str]  # names a row for a message

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:[0-9]{1,4}(?:-[0-9]{1,2}-|/[0-9]{1,2}/|\.[0-9]{1,2}\.)[0-9]{1,4}"
    rf"|(?:[0-9]{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?|{_MONTH}[-/ ]+[0-9]{{1,2}},?[-/ ])[0-9]{{1,4}}|[12][0-9]{{7}}(?=[T _]))"
)
CLOCK = r"[0-9]{1,9}:[0-9]{2}(?::[0-9]{2})?(?:\.[0-9]+)?(?: ?[ap]\.?m\b\.?)?"
_TIME = (
    r"(?P<first>[0-9]{1,9}):(?P<second>[0-9]{2})(?::(?P<third>[0-9]{2}))?(?:[.,](?P<fraction>[0-9]+)|:(?P<ms>[0-9]{3}))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?P<utc>Z|UTC|GMT)?(?:(?P<zone>[-+][0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)?"
)
_DAYS = r"(?P<days>[0-9]{1,9})(?: ?days?,? |d |\.(?=[0-9]+:))"
_MOMENT = re.compile(rf"(?:(?P<date>{DATE})(?:[T_]|,? +|$)|{_DAYS}|(?P<minus>-))?(?:{_TIME})?", re.IGNORECASE)
_BASIC_TIME = re.compile(r"(?<=[0-9]{8}[T _])([0-9]{2})([0-9]{2})([0-9]{2})")  # as in 20240301T101500
_BASIC_MINUTES = re.compile(r"(?<=^[12][0-9]{7})[T _:]([0-9]{2})([0-9]{2})$")  # as in 20240301:1015
_SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "second": 1}
_SECONDS_IN |= {"m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_AMOUNT = re.compile(rf"([0-9]+(?:[.,][0-9]+)?) ?({'|'.join(sorted(_SECONDS_IN, key=len, reverse=True))})s?T? ?", re.I)
_AMOUNTS = re.compile(rf"(?:PT?(?=.*[TS]|[0-9]+D))?(?:{_AMOUNT.pattern})+", re.IGNORECASE)  # 1h 30min, or PT1M30S
# Also in forms and languages that are not read, so that those are refused and not skipped.
_LIKE_A_STAMP = re.compile(
    rf"{DATE}|.*[0-9]:[0-9]{{2}}"
    r"|\W?[12][0-9]{3}([^0-9.,' e][0-9]{1,2}[^0-9]|-[0-9]{2}$)|[0-9]+\W+[^\W0-9]{3,}\W+[12][0-9]{3}",
    re.IGNORECASE,
)
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y%m%d")
_ORDERS_WITH_NAMES = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_SECOND = 10**9  # in nanoseconds
_HOUR = 3600 * 10**9
_DAY = 86400 * 10**9
_YEARS = range(1899, 2200)  # spreadsheets put clock times on a day at the start of that


def looks_like_a_stamp(cell: str) -> bool:
    """Tell a cell that is meant as one, even if it cannot be read. Metres are written as minutes are."""
    is_duration = _AMOUNTS.fullmatch(cell) and not re.fullmatch(r"[0-9.,]+ ?(m|[A-Z])", cell)
    return bool(_LIKE_A_STAMP.match(cell) or is_duration)


def parts_of(cell: str) -> tuple[bool, bool]:
    """Tell whether a stamp has a date, and whether it has a time of day."""
    return bool(re.match(DATE, f"{cell} ", re.IGNORECASE)), ":" in _BASIC_TIME.sub(":", cell)


def in_utc(stamps: np.ndarray) -> np.ndarray:
    """Return the stamps with a mark that they are known to be in UTC. Others are on some clock of unknown zone."""
    return stamps.view(np.dtype(stamps.dtype.str, metadata={"zone": "UTC"}))


def has_zone(stamps: np.ndarray) -> bool:
    return bool(stamps.dtype.metadata)


def parse_stamps(cells: Sequence[str], heading: str, where: Where) -> np.ndarray:
    """Read a column of one kind. Its heading may settle an order of fields, as in "Date (dd/mm/yyyy)"."""
    patterns = list(patterns_of(cells))
    if any(_tidied(pattern.example) != pattern.example for pattern in patterns):
        cells = list(map(_tidied, cells))
        patterns = list(patterns_of(cells))
    if all(_AMOUNTS.fullmatch(pattern.example) for pattern in patterns):
        return UNDATED + np.array(list(map(_duration, cells)), "m8[ns]")
    moments: list[_Moments] = []
    for pattern in patterns:
        cell = pattern.example
        match = _MOMENT.fullmatch(cell)
        if not (cell and match) or (moments and bool(match["date"]) != bool(moments[0].match["date"])):
            cause = (
                f"'{cell:.40}' is no date, clock time or duration like the others" if cell else "the time is missing"
            )
            raise PbmorError(f"{where(pattern.rows[0])}: {cause}; write it as in 2024-03-31 14:05:00, or in seconds")
        moments.append(_Moments(pattern, match))
    stamps = _from_moments(moments, cells, heading, where)
    return in_utc(stamps) if any(one.match["zone"] or one.match["utc"] for one in moments) else stamps


def _tidied(cell: str) -> str:
    cell = " ".join(cell.strip("[]").split())
    return _BASIC_MINUTES.sub(r"T\1:\2", _BASIC_TIME.sub(r"\1:\2:\3", cell))


class _Moments(NamedTuple):
    """The cells of one pattern, and how the first of them is read."""

    pattern: Pattern
    match: re.Match[str]

    def field(self, name: str, most_digits: int = 9) -> np.ndarray:
        """Return that number of each cell, which is zero if the pattern lacks it."""
        start, stop = self.match.span(name)
        return self.pattern.numbers(max(start, 0), max(min(stop, start + most_digits), 0))


def _duration(cell: str) -> int:
    amounts = _AMOUNT.findall(cell)
    return round(_SECOND * sum(float(count.replace(",", ".")) * _SECONDS_IN[unit.lower()] for count, unit in amounts))


def _from_moments(moments: list[_Moments], cells: Sequence[str], heading: str, where: Where) -> np.ndarray:
    in_minutes = _counts_minutes(moments, cells, heading, where)
    times = np.empty(len(cells), "m8[ns]")
    for some in moments:
        times[some.pattern.rows] = _times_of_day(some, in_minutes, cells, where)
    if re.fullmatch(r"[0-9]{1,2}(\.[0-9]{2}){2}", cells[0]) and not re.search("(?i)dat|yy", heading):
        raise PbmorError(f"{where(0)}: '{cells[0]}' is ambiguous, as a date or a clock time: write it with - or :")
    if moments[0].match["date"]:
        return _dated(*_distinct_dates(moments, cells), times, heading, where)
    # A clock starts again at midnight, and one that shows only minutes does so every hour.
    period = np.timedelta64(_HOUR if in_minutes else _DAY, "ns")
    restarts = (np.diff(times, prepend=times[0]) < -period / 2) & (times.max() < period)
    return UNDATED + times + np.cumsum(restarts) * period


def _counts_minutes(moments: list[_Moments], cells: Sequence[str], heading: str, where: Where) -> bool:
    """Tell whether 10:30 stands for minutes and seconds."""
    short = [some for some in moments if some.match["first"] and not some.match["third"]]
    if not short or any(some.match["date"] or some.match["days"] or some.match["half"] for some in short):
        return False
    if re.search("(?i)h:m", heading):
        return False
    if re.search("(?i)m(in)?:s", heading) or any(some.match["fraction"] for some in short):
        return True
    advice = "add (hh:mm) or (mm:ss) to its heading"
    is_stopwatch = int(short[0].match["first"]) == 0 or max(some.field("first").max() for some in short) > 23
    if is_stopwatch or len(short) < len(moments):
        last = max(some.pattern.rows[-1] for some in short)
        raise PbmorError(f"{where(last)}: '{cells[last]}' is ambiguous, as hours or minutes: {advice}")
    warn(f"the times in '{heading}', such as {cells[0]}, are read as hours and minutes: {advice}")
    return False


def _times_of_day(some: _Moments, in_minutes: bool, cells: Sequence[str], where: Where) -> np.ndarray:
    """Return nanoseconds, in UTC if the zone is given."""
    match = some.match
    first, second, third, days = map(some.field, ("first", "second", "third", "days"))
    is_invalid = (np.maximum(second, third) > 60) | (np.maximum(days, first // 24) > 36500)
    if match["half"]:
        is_invalid |= first > 12
        first = first % 12 + 12 * (match["half"].lower() == "p")
    if is_invalid.any():
        row = some.pattern.rows[is_invalid.argmax()]
        raise PbmorError(f"{where(row)}: '{cells[row]:.40}' is no valid time")
    seconds = 60 * first + second if in_minutes and not match["third"] else 3600 * first + 60 * second + third
    if match["zone"]:
        seconds -= int(f"{match['zone'][0]}1") * (3600 * some.field("zone") + 60 * some.field("zone_minutes"))
    name = "fraction" if match["fraction"] else "ms"
    fraction = some.field(name) * 10 ** max(9 - len(match[name] or ""), 0)
    return (days * _DAY + seconds * _SECOND + fraction) * (-1 if match["minus"] else 1)


def _distinct_dates(moments: list[_Moments], cells: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """Return the dates as text, and which of them each cell has."""
    dates: list[str] = []
    which = np.empty(len(cells), dtype=np.int64)
    for pattern, match in moments:
        _, firsts, own = np.unique(pattern.numbers(*match.span("date")), return_index=True, return_inverse=True)
        which[pattern.rows] = len(dates) + own
        dates += [cells[row][: match.end("date")] for row in pattern.rows[firsts]]
    return dates, which


def _dated(dates: list[str], which: np.ndarray, times: np.ndarray, heading: str, where: Where) -> np.ndarray:
    """Try each order of day, month and year. Those that fit all rows must give the same intervals."""
    by_order = {order: [_day(date, order) for date in dates] for order in _orders_for(dates[which[0]], heading)}
    readings = [np.array(days, "M8[ns]")[which] + times for days in by_order.values()]
    valid = [stamps for stamps in readings if not np.isnat(stamps).any()]
    if not valid:
        row = max(int(np.isnat(stamps).argmax()) for stamps in readings)
        raise PbmorError(f"{where(row)}: '{dates[which[row]]}' is no valid date like the others")
    rising = [stamps for stamps in valid if (stamps[1:] >= stamps[:-1]).all()] or valid[:1]
    # A day that is taken for a year of two digits makes a log jump by a year each night.
    first, *others = [stamps for stamps in rising if (np.diff(stamps) < np.timedelta64(360, "D")).all()] or rising
    for other in others:
        differs = other - other[0] != first - first[0]
        if differs.any():
            row = int(differs.argmax())
            raise PbmorError(
                f"{where(row)}: the date '{dates[which[row]]}' is ambiguous: write it as in 2024-03-31, "
                f"or give the order in the heading, as in '{heading} (dd/mm/yyyy)' or '(mm/dd/yyyy)'"
            )
    return first


def _orders_for(date: str, heading: str) -> Sequence[str]:
    if re.search(_MONTH, date, re.IGNORECASE):
        return _ORDERS_WITH_NAMES
    stated = re.search(r"(d+|m+|y+)[-./](d+|m+)[-./](d+|y+)", heading.lower())
    if stated:
        return [" ".join("%Y" if field == "yyyy" else f"%{field[0]}" for field in stated.groups())]
    if "." in date:  # no country that writes points puts the month first
        return ("%d %m %Y", "%d %m %y", "%Y %m %d", "%y %m %d")
    return _ORDERS


def _day(date: str, order: str) -> datetime.datetime | None:
    """The names of months are English, whatever the locale is."""
    months = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
    words = [word[:3] if word.isalpha() else word for word in re.findall("[a-z]+|[0-9]+", date.lower())]
    fields = [
        f"{months.index(word) + 1}b" if word in months else word for word in words if word in months or word.isdigit()
    ]
    with contextlib.suppress(ValueError):
        day = datetime.datetime.strptime(" ".join(fields), order.replace("%b", "%mb"))
        return day if day.year in _YEARS else None
    return None
