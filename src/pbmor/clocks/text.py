"""Read dates, clock times and durations from text, as loggers and spreadsheets write them.

All of them become stamps, which are arrays of datetime64. Text without a date is placed on the day `UNDATED`.
"""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from pbmor.errors import PbmorError, warn

UNDATED = np.datetime64("1900-01-01", "ns")
NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
Where = Callable[[int], str]  # names a row for a message

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:[0-9]{1,4}(?:-[0-9]{1,2}-|/[0-9]{1,2}/|\.[0-9]{1,2}\.)[0-9]{1,4}"
    rf"|(?:[0-9]{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?|{_MONTH}[-/ ]+[0-9]{{1,2}},?[-/ ])[0-9]{{1,4}}|[12][0-9]{{7}}(?=[T _]))"
)
CLOCK = r"[0-9]+:[0-9]{2}(?::[0-9]{2})?(?:\.[0-9]+)?(?: ?[ap]\.?m\b\.?)?"
_TIME = (
    r"(?P<first>[0-9]+):(?P<second>[0-9]{2})(?::(?P<third>[0-9]{2}))?(?:[.,](?P<fraction>[0-9]+)|:(?P<ms>[0-9]{3}))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|GMT)?(?:(?P<zone>[-+][0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)?"
)
_DAYS = r"(?P<days>[0-9]+)(?: ?days?,? |d |\.(?=[0-9]+:))"
_MOMENT = re.compile(rf"(?:(?P<date>{DATE})(?:[T_]|,? +|$)|{_DAYS}|(?P<minus>-))?(?:{_TIME})?", re.IGNORECASE)
_BASIC_TIME = re.compile(r"(?<=[0-9]{8}[T _])([0-9]{2})([0-9]{2})([0-9]{2})")  # as in 20240301T101500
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
_SECOND, _HOUR, _DAY = 10**9, 3600 * 10**9, 86400 * 10**9  # in nanoseconds
_YEARS = range(1899, 2200)  # spreadsheets put clock times on a day at the start of that


def looks_like_a_stamp(cell: str) -> bool:
    """Tell a cell that is meant as one, even if it cannot be read. Metres are written as minutes are."""
    is_duration = _AMOUNTS.fullmatch(cell) and not re.fullmatch(r"[0-9.,]+ ?(m|[A-Z])", cell)
    return bool(_LIKE_A_STAMP.match(cell) or is_duration)


def parts_of(cell: str) -> tuple[bool, bool]:
    """Tell whether a stamp has a date, and whether it has a time of day."""
    return bool(re.match(DATE, f"{cell} ", re.IGNORECASE)), ":" in _BASIC_TIME.sub(":", cell)


def parse_stamps(cells: Sequence[str], heading: str, where: Where) -> np.ndarray:
    """Read a column of one kind. Its heading may settle an order of fields, as in "Date (dd/mm/yyyy)"."""
    cells = [_BASIC_TIME.sub(r"\1:\2:\3", " ".join(cell.strip("[]").split())) for cell in cells]
    if all(map(_AMOUNTS.fullmatch, cells)):
        return UNDATED + np.array(list(map(_duration, cells)), "m8[ns]")
    moments = []
    for row, cell in enumerate(cells):
        moments.append(moment := _MOMENT.fullmatch(cell))
        if not (cell and moment) or bool(moment["date"]) != bool(moments[0] and moments[0]["date"]):
            cause = (
                f"'{cell:.40}' is no date, clock time or duration like the others" if cell else "the time is missing"
            )
            raise PbmorError(f"{where(row)}: {cause}; write it as in 2024-03-31 14:05:00, or in seconds")
    return _from_moments([moment for moment in moments if moment], heading, where)


def _duration(cell: str) -> int:
    amounts = _AMOUNT.findall(cell)
    return round(_SECOND * sum(float(count.replace(",", ".")) * _SECONDS_IN[unit.lower()] for count, unit in amounts))


def _from_moments(moments: list[re.Match[str]], heading: str, where: Where) -> np.ndarray:
    in_minutes = _counts_minutes(moments, heading, where)
    times = np.array([_time_of_day(moment, in_minutes, where(row)) for row, moment in enumerate(moments)], "m8[ns]")
    if re.fullmatch(r"[0-9]{1,2}(\.[0-9]{2}){2}", moments[0][0]) and not re.search("(?i)dat|yy", heading):
        raise PbmorError(f"{where(0)}: '{moments[0][0]}' is ambiguous, as a date or a clock time: write it with - or :")
    if moments[0]["date"]:
        return _dated([moment["date"] for moment in moments], times, heading, where)
    # A clock starts again at midnight, and one that shows only minutes does so every hour.
    period = np.timedelta64(_HOUR if in_minutes else _DAY, "ns")
    restarts = (np.diff(times, prepend=times[0]) < -period / 2) & (times.max() < period)
    return UNDATED + times + np.cumsum(restarts) * period


def _counts_minutes(moments: list[re.Match[str]], heading: str, where: Where) -> bool:
    """Tell whether 10:30 stands for minutes and seconds."""
    short = [moment for moment in moments if moment["first"] and not moment["third"]]
    if not short or any(moment["date"] or moment["days"] or moment["half"] for moment in short):
        return False
    if re.search("(?i)h:m", heading):
        return False
    if re.search("(?i)m(in)?:s", heading) or any(moment["fraction"] for moment in short):
        return True
    advice = "add (hh:mm) or (mm:ss) to its heading"
    is_stopwatch = int(short[0]["first"]) == 0 or max(int(moment["first"]) for moment in short) > 23
    if is_stopwatch or len(short) < len(moments):
        raise PbmorError(f"{where(len(short) - 1)}: '{short[-1][0]}' is ambiguous, as hours or minutes: {advice}")
    warn(f"the times in '{heading}', such as {short[0][0]}, are read as hours and minutes: {advice}")
    return False


def _time_of_day(moment: re.Match[str], in_minutes: bool, place: str) -> int:
    """Return nanoseconds, in UTC if the zone is given."""
    first, second, third, days = (int(moment[name] or 0) for name in ("first", "second", "third", "days"))
    if max(second, third) > 60 or max(days, first // 24) > 36500 or (moment["half"] and first > 12):
        raise PbmorError(f"{place}: '{moment[0]:.40}' is no valid time")
    if moment["half"]:
        first = first % 12 + 12 * (moment["half"].lower() == "p")
    seconds = 60 * first + second if in_minutes and not moment["third"] else 3600 * first + 60 * second + third
    if zone := moment["zone"]:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (moment["zone_minutes"] or "0"))
    fraction = int((moment["fraction"] or moment["ms"] or "")[:9].ljust(9, "0"))
    return (days * _DAY + seconds * _SECOND + fraction) * (-1 if moment["minus"] else 1)


def _dated(dates: list[str], times: np.ndarray, heading: str, where: Where) -> np.ndarray:
    """Try each order of day, month and year. Those that fit all rows must give the same intervals."""
    distinct, which = np.unique(dates, return_inverse=True)
    by_order = {order: [_day(date, order) for date in distinct.tolist()] for order in _orders_for(dates[0], heading)}
    readings = [np.array(days, "M8[ns]")[which] + times for days in by_order.values()]
    if not (valid := [stamps for stamps in readings if not np.isnat(stamps).any()]):
        row = max(int(np.isnat(stamps).argmax()) for stamps in readings)
        raise PbmorError(f"{where(row)}: '{dates[row]}' is no valid date like the others")
    rising = [stamps for stamps in valid if (stamps[1:] >= stamps[:-1]).all()] or valid[:1]
    # A day that is taken for a year of two digits makes a log jump by a year each night.
    first, *others = [stamps for stamps in rising if (np.diff(stamps) < np.timedelta64(360, "D")).all()] or rising
    for other in others:
        if (differs := other - other[0] != first - first[0]).any():
            row = int(differs.argmax())
            raise PbmorError(
                f"{where(row)}: the date '{dates[row]}' is ambiguous: write it as in 2024-03-31, or give the order in "
                f"the heading, as in '{heading} (dd/mm/yyyy)' or '(mm/dd/yyyy)'"
            )
    return first


def _orders_for(date: str, heading: str) -> Sequence[str]:
    if re.search(_MONTH, date, re.IGNORECASE):
        return _ORDERS_WITH_NAMES
    if stated := re.search(r"(d+|m+|y+)[-./](d+|m+)[-./](d+|y+)", heading.lower()):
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
