"""Choose the header among the lines above a table that have one cell for each of its columns."""

import re
from collections.abc import Collection
from typing import NamedTuple

from pbmor.checks import is_time_label
from pbmor.clocks.choice import LIKE_A_CLOCK, NAMES_A_CLOCK
from pbmor.clocks.text import NUMBER, looks_like_a_stamp
from pbmor.system.ports.names import UNIT, readings

BRACKETED = r"[\[(].*[\])]"
_FORM_OF_STAMPS = "(?i:[dmyhs]+([-./: ][dmyhs]+)+)"  # hh:mm:ss
UNIT_CELL = re.compile(rf"{BRACKETED}|[^a-z]?|d|{UNIT}|{_FORM_OF_STAMPS}")


class Header(NamedTuple):
    headings: list[str]
    units: list[str] | None  # from a row of their own
    names_a_signal: bool


class _Row:
    """What speaks for a line as the header."""

    def __init__(self, cells: list[str], signals: Collection[str]) -> None:
        self.cells = cells
        self.signal_columns = {k for k, cell in enumerate(cells) if _bare(cell) in signals}
        self.time_columns = {k for k, cell in enumerate(cells) if is_time_label(cell) or NAMES_A_CLOCK.fullmatch(cell)}
        is_named = self.signal_columns or any(map(is_time_label, cells))
        self.is_units = not is_named and all(map(UNIT_CELL.fullmatch, cells))
        self.hints_at_a_clock = bool(self.time_columns) or any(map(LIKE_A_CLOCK.search, cells))
        self.has_values = any(NUMBER.fullmatch(cell) or looks_like_a_stamp(cell) for cell in cells)

    def is_surely_a_header(self) -> bool:
        """A title may name a signal too, but a header leaves a column for the time."""
        has_a_name = self.time_columns or (self.signal_columns and 0 not in self.signal_columns)
        return bool(has_a_name) and not self.has_values

    def is_described_by(self, lower: "_Row") -> bool:
        """Return whether this line is the header, and the lower one only says more about each column."""
        if not self.is_surely_a_header() or lower.time_columns & self.signal_columns:
            return False
        if len(self.signal_columns) != len(lower.signal_columns):
            return len(self.signal_columns) > len(lower.signal_columns)
        return not (lower.signal_columns or lower.hints_at_a_clock)


def header_among(lines: list[list[str] | None], names: Collection[str]) -> Header | None:
    """The line nearest to the numbers comes first, and None stands for one that does not pair up with the columns.

    The header is the nearest line that holds more than units. One right above it takes its place if it names more of
    the wanted signals, or if it alone names the time. Beyond a remark, a line must name one of those to count.
    """
    signals = set(map(_bare, names))
    rows: list[_Row] = []
    place = None
    for number, cells in enumerate(lines):
        row = _Row(cells, signals) if cells else None
        if place is None:
            is_beyond_a_remark = len(rows) < number
            if row is None or (is_beyond_a_remark and not (row.is_units or row.is_surely_a_header())):
                continue
            place = None if row.is_units else len(rows)
        elif row is None or row.has_values:
            break
        elif row.is_described_by(rows[place]):
            place = len(rows)
        rows.append(row)
    if place is None and not (lines and lines[0]):
        return None
    place = len(rows) - 1 if place is None else place
    units = _units_among([row.cells for row in rows[:place]])
    return Header(rows[place].cells, units, names_a_signal=bool(rows[place].signal_columns))


def signals_named_in(text: str, names: Collection[str]) -> list[str]:
    """Return those of the names that are words of the text."""
    return [name for name in map(_bare, names) if re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", text)]


def _bare(heading: str) -> str:
    return readings(heading)[-1][0].lower()


def _units_among(rows: list[list[str]]) -> list[str] | None:
    if not rows:
        return None
    units = max(reversed(rows), key=lambda row: sum(bool(cell and UNIT_CELL.fullmatch(cell)) for cell in row))
    return [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) if UNIT_CELL.fullmatch(cell) else "" for cell in units]
