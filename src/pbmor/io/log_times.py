"""Which column of a log holds its time."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbmor.checks import is_time_label
from pbmor.clocks.choice import LIKE_A_CLOCK, clock_among, counts_rows, likeliest_clock, warn_of_counter
from pbmor.clocks.seconds import calendar_times, is_stamped, read_times
from pbmor.clocks.text import Where
from pbmor.errors import PbmorError, warn
from pbmor.inputs.columns import column_named
from pbmor.io.formats.tables import Table
from pbmor.system.ports.names import bare_names, name_and_unit, readings

_NOT_SECONDS = ("ns", "us", "\u00b5s", "\u03bcs", "ms", "min", "h", "d")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_FEWEST_CALENDAR_FIELDS = 4


class LogTimes(NamedTuple):
    times: np.ndarray  # as `read_times` gives them
    signals: list[int]  # the columns of numbers that are neither a part of the time nor a count of the rows


def times_of(table: Table, names: Sequence[str]) -> LogTimes:
    """`names` are those of the model's signals. A column with such a name is never the time."""
    headings = {k: heading_with_unit(table, k) or "" for k in range(table.values.shape[1]) if table.names}
    own = set(bare_names(names))
    free = {k: one for k, one in headings.items() if name_and_unit(one)[0] not in own}
    unnamed = {k: one for k, one in free.items() if readings(one)[-1][0].lower() not in map(str.lower, own)}
    counters = [k for k, one in unnamed.items() if counts_rows(one, table.values[:, k])]
    # A column such as "Time step" may also hold the length of each step.
    stands_still = [k for k in free if table.values[0, k] == table.values[-1, k] and len(table.values) > 1]
    called = [k for k, one in free.items() if is_time_label(one) and k not in (*counters, *stands_still)]
    calendar = _calendar_columns(unnamed)
    if len(called) != 1:
        free = {k: one for k, one in free.items() if column_named(one, names) is None}
    if len(called) == 1:
        taken = called
        times = _from_numbers(table, called[0])
    elif table.stamps:
        chosen, times = clock_among(table.stamps, {free[k]: table.values[:, k] for k in free}, _place_in(table))
        taken = [k for k, heading in free.items() if heading == chosen][:1]
    elif calendar:
        taken = calendar
        times = calendar_times(np.column_stack([_complete(table, k) for k in calendar]), _place_in(table))
    else:
        taken = [_likeliest_column(table, free, counters, may_look_further=bool(names or stands_still[:1] == [0]))]
        times = _from_numbers(table, taken[0])
    backwards = np.flatnonzero(times[1:] < times[:-1])
    if backwards.size:
        raise PbmorError(f"line {table.lines[backwards[0] + 1]}: the times must ascend")
    others = [k for k in range(table.values.shape[1]) if k not in taken]
    if not others:
        raise PbmorError("it needs a column of times and at least one of values")
    return LogTimes(times, [k for k in others if k not in counters] or others)


def heading_with_unit(table: Table, k: int) -> str | None:
    if table.names and table.units and table.units[k]:
        return f"{table.names[k]} [{table.units[k]}]"
    return table.names[k] if table.names else None


def _likeliest_column(table: Table, free: dict[int, str], counters: list[int], *, may_look_further: bool) -> int:
    """Choose among the columns that name no signal, or else take the first. It warns if another would fit too."""
    if table.names and not free:
        raise PbmorError("every column names a signal, and none holds the time: add one called t")
    first = min(free, default=0)
    # Without names, any column could be a signal. So the first is the time, unless it only counts or stands still.
    if may_look_further or first in counters:
        chosen = likeliest_clock({heading: table.values[:, k] for k, heading in free.items()})
        if chosen is not None:
            return next(k for k, heading in free.items() if heading == chosen)
    rivals = [k for k in free if k != first and (np.diff(table.values[:, k]) > 0).all()]
    if len(free) == table.values.shape[1] and first not in counters:
        # Any column could be a signal, so only one with a better heading is a rival.
        rivals = [k for k in rivals if LIKE_A_CLOCK.search(free[k]) and not LIKE_A_CLOCK.search(free[first])]
    if rivals:
        warn(f"the column '{free[first]}' is taken for the time, and not '{free[rivals[0]]}': name the time t")
    elif first in counters:
        warn_of_counter(free[first])
    return first


def _calendar_columns(headings: dict[int, str]) -> list[int]:
    """Return the columns of the year, the month, the day, the hour and so on, if the table has those."""
    by_name = {readings(heading)[-1][0].lower(): k for k, heading in headings.items()}
    columns = [by_name[field] for field in itertools.takewhile(by_name.__contains__, _CALENDAR)]
    return columns if len(columns) >= _FEWEST_CALENDAR_FIELDS else []


def _from_numbers(table: Table, k: int) -> np.ndarray:
    times = read_times(_complete(table, k), "the times")
    unit = "" if is_stamped(times) else readings(heading_with_unit(table, k) or "")[-1][1]
    if unit in _NOT_SECONDS:
        warn(f"a table's times are in {unit}, and are not converted: that must be the model's unit of time")
    return times


def _complete(table: Table, k: int) -> np.ndarray:
    if k in table.words:
        raise PbmorError(table.words[k])
    if k in table.gaps:
        raise PbmorError(f"line {table.lines[np.isfinite(table.values[:, k]).argmin()]}: the time is missing")
    return table.values[:, k]


def _place_in(table: Table) -> Where:
    return lambda row: f"line {table.lines[row]}"
