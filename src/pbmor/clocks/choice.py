"""Find the time among a table's columns of dates, clock times and durations."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pbmor.clocks.seconds import elapsed, read_times
from pbmor.clocks.text import Where, looks_like_a_stamp, parse_stamps, parts_of
from pbmor.errors import PbmorError

LIKE_A_CLOCK = re.compile(r"time|elapsed|\bsec(onds?)?\b|[\[(]s[\])]|\bdate|\bdatum|zeit", re.IGNORECASE)
_NAMES_A_CLOCK = re.compile(r"(?i:(date|datum|time|(uhr)?zeit|stamp|clock|[ _/&-])+)(\s*[\[(].*)?|t")
_RESOLUTION = 1.0  # seconds, of the coarsest stamps that a column of seconds is compared with


class Clock(NamedTuple):
    heading: str
    times: np.ndarray  # as from `read_times`


def holds_stamps(heading: str, column: Any) -> bool:
    """Tell a column that holds dates, clock times or durations, or text under a heading that promises them."""
    if callable(column) or isinstance(column, str | tuple) or not np.iterable(column):
        return False
    if (kind := getattr(getattr(column, "dtype", None), "kind", "O")) not in "OUT":
        return kind in "mM"
    cells = [str(cell) for cell in list(column)[:9] if not np.iterable(cell) or isinstance(cell, str)]
    is_promised = any(cells) and _NAMES_A_CLOCK.fullmatch(heading) and not any(map(_is_number, cells))
    return bool(is_promised) or 2 * sum(map(looks_like_a_stamp, cells)) > len(cells)


def clock_among(stamped: Mapping[str, Any], numbers: Mapping[str, np.ndarray], where: Where) -> Clock:
    """Choose by their headings among the columns that `holds_stamps` has found, or join a date and a time of day.

    One of `numbers` is preferred only if its heading is a clock's, and it tells the same time or a finer one.
    """
    clock = _stamped_clock(stamped, where)
    seconds = elapsed(clock.times)
    repeats = np.flatnonzero((seconds[2:] == seconds[1:-1]) & (seconds[2:] == seconds[:-2]))
    is_coarse = repeats.size or (len(seconds) > 1 and not seconds.any())
    for heading, values in numbers.items():
        is_clock = LIKE_A_CLOCK.search(heading) and (np.diff(values) >= 0).all()
        if is_clock and (is_coarse or np.abs(elapsed(values) - seconds).max() < min(_RESOLUTION, seconds[-1] / 2)):
            return Clock(heading, read_times(values, heading))
    if is_coarse:
        raise PbmorError(
            f"{where(repeats[0] if repeats.size else 0)}: the times in '{clock.heading}' are too coarse, "
            "since the next rows repeat this one: save the dates with all their digits, or name a column of seconds t"
        )
    return clock


def _stamped_clock(stamped: Mapping[str, Any], where: Where) -> Clock:
    def in_column(heading: str) -> Where:
        return lambda row: f"{where(row)}, column '{heading}'"

    headings = sorted(stamped, key=lambda heading: not _NAMES_A_CLOCK.fullmatch(heading))
    parts = {heading: parts_of(_texts(stamped[heading], 2)[-1]) for heading in headings}
    whole, dates, clocks = ([h for h in headings if parts[h] == one] for one in ((1, 1), (1, 0), (0, 1)))
    if dates and clocks and not whole:
        heading = f"{dates[0]} {clocks[0]}"
        cells = list(map(" ".join, zip(_texts(stamped[dates[0]]), _texts(stamped[clocks[0]]), strict=True)))
        return Clock(heading, parse_stamps(cells, heading, in_column(heading)))
    heading = [*whole, *(one for one in headings if one not in dates), *dates][0]
    column = stamped[heading]
    if all(isinstance(cell, str) for cell in column):
        return Clock(heading, parse_stamps(list(column), heading, in_column(heading)))
    return Clock(heading, read_times(column, heading, in_column(heading)))


def _texts(column: Any, count: int | None = None) -> list[str]:
    """A spreadsheet's column of dates comes with midnight as its time of day."""
    array = np.asarray(column)
    if array.dtype.kind == "M" and (array == array.astype("M8[D]")).all():
        array = array.astype("M8[D]")
    return [str(cell.astype("m8[us]").item() if isinstance(cell, np.timedelta64) else cell) for cell in array[:count]]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([ed][-+]?[0-9]+)?", cell))
