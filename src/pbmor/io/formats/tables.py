"""Tables of numbers in delimited text, as spreadsheets and programs save them."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.clocks.choice import holds_stamps
from pbmor.clocks.text import NUMBER, looks_like_a_stamp
from pbmor.errors import PbmorError
from pbmor.io.files import atomic, read_text
from pbmor.io.formats.delimited import Row, split_rows
from pbmor.io.formats.limits import MAX_TEXT_BYTES

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,250 or 1.250
_NUMBER_LIKE = re.compile(
    rf"""(
        {NUMBER.pattern}
        | [-+(]?[0-9][0-9.,'\ ]*[)%]?  # digits with stray punctuation
        | \#[A-Z#]\S* | n/?a | null | none  # marks for a missing value
    )$""",
    re.IGNORECASE | re.VERBOSE,
)
_SYMBOL = "([GMkcmu\u00b5\u03bcn]?([smgWKVANJlL\u03a9]|Pa|Hz|bar|rad|mol|[oO]hm)|(\u00b0|deg)[CF]?|rpm|min|sec|h|1)"
_POWER = rf"{_SYMBOL}(\^?-?[1-4]|[\u00b2\u00b3])?"
_FORM_OF_STAMPS = "(?i:[dmyhs]+([-./: ][dmyhs]+)+)"  # hh:mm:ss
# [W], (m/s), K, W/m2, or nothing
_UNIT = re.compile(rf"[\[(].*[\])]|.?|{_POWER}([/*. \u00b7]+\(?{_POWER}\)?)*|{_FORM_OF_STAMPS}")
_GAP_MARKS = {"na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--", "?"}
_TIME_NAMES = ("t", "time")
_COMMENT_MARKS = ("#", "%", "//")
_PLAIN_SPELLING = str.maketrans(",dD", ".ee")  # of decimal commas and Fortran's exponents

_Columns = dict[int, tuple[str, ...]]  # by their position in the file, from 0


class Table(NamedTuple):
    names: list[str] | None
    values: np.ndarray  # (rows, columns)
    lines: list[int]  # where each row stands in the file
    units: list[str] | None = None  # from a row of their own
    # Only a log has these:
    stamps: Mapping[str, tuple[str, ...]] = {}  # the columns of dates, clock times or durations, by their headings
    gaps: Mapping[int, str] = {}  # for each column of `values` that has one, where its first gap is and what it holds


def read_table(path: Path, *, is_log: bool = False) -> Table:
    return parse_table(read_text(path, MAX_TEXT_BYTES), is_log=is_log)


def parse_table(text: str, *, is_log: bool = False) -> Table:
    """Skips titles above the numbers, comments, empty rows and columns, and named columns of notes. Nothing else.

    In a log, empty cells and marks such as NA are read as NaN, and dates, clock times and durations are kept as text.
    """
    rows, delimiter = split_rows(text)
    first_data = _first_data(rows, is_log=is_log)
    body = [row for row in rows[first_data:] if not row.is_comment]
    lines, all_columns = [row.line for row in body], zip_longest(*(row.cells for row in body), fillvalue="")
    columns = {k: column for k, column in enumerate(all_columns) if any(column)}
    header = _header(rows[:first_data], used=list(columns))
    units = {k: re.sub(r"^[\[(](.*)[\])]$", r"\1", header[0][k]) for k in columns} if len(header) > 1 else {}

    stamps = {}
    for k in list(columns) if is_log else ():
        heading = header[-1][k] if header and header[-1][k] else str(k + 1)
        if holds_stamps(heading, list(columns[k])):
            stamps[f"{heading} [{units[k]}]" if units.get(k) else heading] = columns.pop(k)
    if not columns:
        raise PbmorError("it holds no rows of numbers")
    if header:
        columns = _without_index_and_notes(columns, header[-1])
    # Between spaces, an empty cell would shift its neighbours.
    marks = _GAP_MARKS | ({""} if delimiter else set()) if is_log else set()
    filled = {k: tuple("nan" if cell.lower() in marks else cell for cell in one) for k, one in columns.items()}
    values = _numbers(filled, lines, delimiter)
    return Table(
        names=[header[-1][k] for k in columns] if header else None,
        values=values,
        lines=lines,
        units=[units[k] for k in columns] if units else None,
        stamps=stamps,
        gaps=dict(_gaps(columns, values, lines)),
    )


def write_table(path: Path, names: list[str], values: np.ndarray) -> None:
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([names, *values.tolist()])


def _gaps(columns: _Columns, values: np.ndarray, lines: list[int]) -> Iterator[tuple[int, str]]:
    for number, (k, column) in enumerate(columns.items()):
        if (rows := np.flatnonzero(~np.isfinite(values[:, number]))).size:
            held = f" ('{column[rows[0]]:.40}')" if column[rows[0]] else ""
            yield number, f"line {lines[rows[0]]}, column {k + 1}: a value is missing or not finite{held}"


def _first_data(rows: list[Row], *, is_log: bool) -> int:
    """In a log, it may also be the first row with a stamp where the last has one, if no header follows it."""
    plain = [k for k, row in enumerate(rows) if not row.is_comment]
    last = rows[plain[-1]].cells if plain and is_log else []
    clock = next((k for k, cell in enumerate(last) if looks_like_a_stamp(cell)), None)

    def is_stamped(k: int) -> bool:
        return clock is not None and any(map(looks_like_a_stamp, rows[k].cells[clock : clock + 1]))

    for k, following in zip(plain, [*plain[1:], *plain[-1:]], strict=True):
        others = [cell for cell in rows[k].cells if not (is_log and looks_like_a_stamp(cell))]
        is_labelled = any(others) and not any(map(_NUMBER_LIKE.match, others))  # as in "Start, 10:00:00"
        if is_stamped(k) and others and not is_labelled and is_stamped(following):
            return k
        if _is_data(others or [""]):
            return k - _is_slip(rows[:k], width=len(rows[k].cells))
    raise PbmorError("it holds no rows of numbers")


def _is_data(cells: list[str]) -> bool:
    """Also a row that only looks like numbers: a slip in the first row must be an error, never a header."""
    if cells[0].lower() in _TIME_NAMES:
        return False
    numeric = [bool(_NUMBER_LIKE.match(cell)) for cell in cells if cell]
    is_mostly_numbers = 2 * sum(numeric) > len(numeric)
    return is_mostly_numbers or numeric == [True, False]  # a time, and a slip for its value


def _is_slip(above: list[Row], width: int) -> bool:
    """Whether the line right above the numbers is itself a row of them, with a word in one cell.

    It is if it holds a number, and either has a header of its own above it, or digits in every cell.
    """
    if not above or above[-1].is_comment or len(cells := above[-1].cells) != width:
        return False
    if cells[0].lower() in _TIME_NAMES or not any(map(NUMBER.fullmatch, cells)):
        return False
    has_header = len(above) > 1 and len(above[-2].cells) == width and not any(map(NUMBER.fullmatch, above[-2].cells))
    return has_header or all(re.search("[0-9]", cell) for cell in cells)


def _header(above: list[Row], used: list[int]) -> list[list[str]]:
    """The line right above the numbers, if it names every column; and the one above that, if it holds only units."""
    header: list[list[str]] = []
    for row in reversed(above):
        first, *rest = row.cells
        names = rest if first in _COMMENT_MARKS and len(rest) > used[-1] else [first.lstrip("#%/ ") or first, *rest]
        # The first column may be an index, which has no name.
        names_every_column = len(names) > used[-1] and all(names[k] for k in used[1:])
        if not names_every_column or (header and len(names) != len(header[0])):
            break
        header.append(names)
        if not all(map(_UNIT.fullmatch, names)):
            break
    return header


def _without_index_and_notes(columns: _Columns, header: list[str]) -> _Columns:
    """pandas and R write the row numbers as a first column without a name."""
    first = min(columns)
    counts = [tuple(str(start + k) for k in range(len(columns[first]))) for start in (0, 1)]
    if header[first].lower() in ("", "unnamed: 0") and columns[first] in counts:
        columns = {k: column for k, column in columns.items() if k != first}
    with_numbers = {k: column for k, column in columns.items() if any(map(_NUMBER_LIKE.match, column))}
    return with_numbers or columns  # if all are notes, the error should name a cell


def _numbers(columns: _Columns, lines: list[int], delimiter: str | None) -> np.ndarray:
    for k, column in columns.items():
        for line, cell in zip(lines, column, strict=True):
            if not NUMBER.fullmatch(cell):
                cause = f"'{cell:.40}' is not a plain number" if cell else "a value is missing"
                raise PbmorError(f"line {line}, column {k + 1}: {cause}")
    cells = [cell for column in columns.values() for cell in column]
    if cell := _ambiguous(cells, delimiter):
        line = lines[cells.index(cell) % len(lines)]
        mark = "comma" if "," in cell else "point"
        raise PbmorError(f"line {line}: the {mark} in '{cell}' is ambiguous; save without thousands separators")
    return np.array([float(cell.translate(_PLAIN_SPELLING)) for cell in cells]).reshape(len(columns), -1).T


def _ambiguous(cells: list[str], delimiter: str | None) -> str:
    """The first cell whose mark may separate thousands, or nothing.

    1,250 may be one and a quarter or over a thousand. Only other numbers can tell, or semicolons between the cells,
    which go with decimal commas.
    """
    with_comma = [cell for cell in cells if "," in cell]
    with_point = [cell for cell in cells if "." in cell]
    if with_comma and with_point:
        return with_comma[0]
    if with_comma and delimiter != ";" and all(map(_GROUPED.fullmatch, with_comma)):
        return with_comma[0]
    if with_point and delimiter == ";" and len(with_point) < len(cells) and all(map(_GROUPED.fullmatch, with_point)):
        return with_point[0]
    return ""
