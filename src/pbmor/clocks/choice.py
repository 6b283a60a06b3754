"""Find the time among a table's columns of dates, clock times and durations."""

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pbmor.clocks.seconds import elapsed, read_times
from pbmor.clocks.text import NUMBER, Where, looks_like_a_stamp, parse_stamps, parts_of
from pbmor.errors import PbmorError, warn

LIKE_A_CLOCK = re.compile(r"time|elapsed|\bse[ck]|^s$|[\[(]s[\])]|\bdate|\bdatum|zeit", re.IGNORECASE)
_IN_SECONDS = re.compile(r"elapsed$|\bsec(onds?)?\b|\bsekunden|^s$|[\[(]s[\])]|_s$", re.IGNORECASE)
_LIKE_A_COUNTER = re.compile(
    r"step|iter|increment|index|count|sample|record|sequence|number|schritt|#$"
    r"|(?<![a-z])(no|nr|pt|point|row|scan|frame)(?![a-z])",
    re.IGNORECASE,
)
NAMES_A_CLOCK = re.compile(r"(?i:(date|datum|time|(uhr)?zeit|stamp|stempel|clock|[ _/&-])+)(\s*[\[(].*)?|t")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_MOST_REPEATS = 1 / 3  # of the steps: so many may be jumps


class Clock(NamedTuple):
    heading: str
    times: np.ndarray  # as from `read_times`


class CoarseStampsError(PbmorError):
    """So many rows share a stamp that the stamps cannot be their times."""


def holds_stamps(heading: str, column: Any) -> bool:
    """Tell a column that holds dates, clock times or durations, or text under a heading that promises them."""
    if callable(column) or isinstance(column, str | tuple) or not np.iterable(column):
        return False
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if kind not in "OUT":
        return kind in "mM"
    cells = [str(cell) for cell in islice(column, 9) if not np.iterable(cell) or isinstance(cell, str)]
    is_promised = any(cells) and NAMES_A_CLOCK.fullmatch(heading) and not any(map(NUMBER.fullmatch, cells))
    return bool(is_promised) or 2 * sum(map(looks_like_a_stamp, cells)) > len(cells)


def counts_rows(heading: str, values: np.ndarray) -> bool:
    """Tell a column that only numbers the steps or the rows, by its heading and by its whole numbers."""
    is_called_so = _LIKE_A_COUNTER.search(heading) and not _IN_SECONDS.search(heading)
    return bool(is_called_so and (values == np.round(values)).all() and (np.diff(values) > 0).all())


def warn_of_counter(heading: str) -> None:
    warn(f"the column '{heading}' is taken for the time, though it may only count the rows: name the time t")


def likeliest_clock(numbers: Mapping[str, np.ndarray]) -> str | None:
    """Return the first heading that is a clock's and counts no rows. One whose column rises has the precedence.

    It warns if a further such column tells another time.
    """
    clocks = [one for one, values in numbers.items() if LIKE_A_CLOCK.search(one) and not counts_rows(one, values)]
    rising = [one for one in clocks if (np.diff(numbers[one]) >= 0).all() and numbers[one][-1] > numbers[one][0]]
    for rival in rising[1:]:
        if not np.allclose(elapsed(numbers[rival]), elapsed(numbers[rising[0]])):
            warn(f"the column '{rising[0]}' is taken for the time, and not '{rival}': name the time t")
            break
    return next(iter(rising + clocks), None)


def clock_among(stamped: Mapping[str, Any], numbers: Mapping[str, np.ndarray], where: Where) -> Clock:
    """Choose by their headings among the columns that `holds_stamps` has found, or join a date and a time of day.

    One of `numbers` is taken instead only if its heading is a clock's, and it tells the same time as the stamps do.
    If those are unreadable or all equal, its heading must say that it holds seconds.
    """
    rising = {
        one: values for one, values in numbers.items() if LIKE_A_CLOCK.search(one) and (np.diff(values) > 0).all()
    }
    in_seconds = [Clock(one, read_times(values, one)) for one, values in rising.items() if _IN_SECONDS.search(one)]
    try:
        clock = _stamped_clock(stamped, where)
    except PbmorError:
        if in_seconds:
            return in_seconds[0]
        raise
    seconds = elapsed(clock.times)
    steps = np.diff(seconds)
    if in_seconds and not steps.any():
        return in_seconds[0]
    is_repeated = steps == 0
    resolution = np.abs(steps[~is_repeated]).min(initial=np.inf) if steps.any() else 0.0
    for heading, values in rising.items():
        if np.abs(elapsed(values) - seconds).max() < resolution * (1 if is_repeated.any() else 0.5):
            return Clock(heading, read_times(values, heading))
    if (is_repeated[1:] & is_repeated[:-1]).any() or is_repeated.sum() > _MOST_REPEATS * len(steps):
        raise CoarseStampsError(
            f"{where(int(is_repeated.argmax()))}: the times in '{clock.heading}' are too coarse, since many rows "
            "repeat the one before: save the dates with all their digits, or name a column of seconds t"
        )
    return clock


def _stamped_clock(stamped: Mapping[str, Any], where: Where) -> Clock:
    def in_column(heading: str) -> Where:
        return lambda row: f"{where(row)}, column '{heading}'"

    headings = sorted(stamped, key=lambda heading: not NAMES_A_CLOCK.fullmatch(heading))
    texts = {heading: _texts(stamped[heading]) for heading in headings} if len(headings) > 1 else {}
    parts = {heading: parts_of(cells[-1]) for heading, cells in texts.items()}
    whole, dates, clocks = ([h for h in headings if parts.get(h) == one] for one in ((1, 1), (1, 0), (0, 1)))
    if dates and clocks and not whole:
        heading = f"{dates[0]} {clocks[0]}"
        cells = list(map(" ".join, zip(texts[dates[0]], texts[clocks[0]], strict=True)))
        return Clock(heading, parse_stamps(cells, heading, in_column(heading)))
    heading = [*whole, *(one for one in headings if one not in dates), *dates][0]
    column = stamped[heading]
    if all(isinstance(cell, str) for cell in column):
        return Clock(heading, parse_stamps(list(column), heading, in_column(heading)))
    return Clock(heading, read_times(column, heading, in_column(heading)))


def _texts(column: Any) -> list[str]:
    """A spreadsheet's column of dates comes with midnight as its time of day."""
    is_text = isinstance(column, list) and all(isinstance(cell, str) for cell in column)
    cells = column if is_text else list(map(_text, np.asarray(column)))
    return [_MIDNIGHT.sub("", cell) for cell in cells] if all(map(_MIDNIGHT.search, cells)) else cells


def _text(cell: Any) -> str:
    return str(cell.astype("m8[us]").item() if isinstance(cell, np.timedelta64) else cell)
