"""Tables of numbers in delimited text, as spreadsheets, solvers and loggers save them."""

import contextlib
import csv
import io
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pbmor.clocks.choice import holds_stamps
from pbmor.clocks.text import NUMBER
from pbmor.errors import PbmorError
from pbmor.io.files import atomic, read_text
from pbmor.io.formats.delimited import with_rows_on_one_line
from pbmor.io.formats.table_cells import cells_in
from pbmor.io.formats.table_layout import GAP_MARKS, NUMBER_LIKE, layout_of
from pbmor.memory import memory_limit

_BYTES_PER_BYTE = 8  # of memory, that reading a file takes at most
_GROUPED = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1,250 or 1.250
_FIRST_CELLS = 9  # tell a column of stamps

_Columns = dict[int, pa.ChunkedArray]  # by their position in the file, from 0


class Table(NamedTuple):
    names: list[str] | None
    values: np.ndarray  # (rows, columns)
    lines: np.ndarray  # where each row stands in the file
    units: list[str] | None = None  # from a row of their own
    # Only a log has these:
    stamps: Mapping[str, list[str]] = {}  # the columns of dates, clock times or durations, by their headings
    gaps: Mapping[int, str] = {}  # for each column of `values` that has one, where its first gap is and what it holds
    words: Mapping[int, str] = {}  # likewise for a cell that is neither a number nor a mark for a gap


def read_table(path: Path, *, is_log: bool = False, names: Collection[str] = ()) -> Table:
    """Return a table whose headings, if it has any, pair up with its columns. The wanted `names` help to find them."""
    text = read_text(path, int(memory_limit() / _BYTES_PER_BYTE))
    return parse_table(text, is_log=is_log, needs_headings=True, names=names)


def parse_table(text: str, *, is_log: bool = False, needs_headings: bool = False, names: Collection[str] = ()) -> Table:
    """Skips titles above the numbers, comments, empty rows and columns, and named columns of notes. Nothing else.

    In a log, empty cells and marks such as NA are read as NaN, and dates, clock times and durations are kept as text.
    A word among its numbers is NaN too, and an error only for whoever uses that column.
    """
    text = with_rows_on_one_line(text.replace("\u2212", "-"))
    layout = layout_of(text, is_log=is_log, needs_headings=needs_headings, names=names)
    all_columns, lines = cells_in(text, layout)
    columns = {k: column for k, column in enumerate(all_columns) if pc.max(pc.binary_length(column)).as_py()}
    headings = dict(enumerate(layout.headings or ()))
    units = dict(enumerate(layout.units or ()))

    stamps = {}
    for k in list(columns) if is_log else ():
        heading = headings.get(k) or str(k + 1)
        if holds_stamps(heading, _unquoted(columns[k][:_FIRST_CELLS]).to_pylist()):
            stamps[f"{heading} [{units[k]}]" if units.get(k) else heading] = _unquoted(columns.pop(k)).to_pylist()
    if not columns:
        raise PbmorError("it holds no rows of numbers")
    # Between spaces, an empty cell would shift its neighbours.
    marks = [*GAP_MARKS, *[""] * bool(layout.delimiter)] if is_log else []
    numbers = {k: _Numbers.of(column, marks) for k, column in columns.items()}
    if headings:
        numbers = _without_index_and_notes(numbers, headings)
    _refuse_what_is_ambiguous(list(numbers.values()), lines, layout.delimiter)

    words = {}
    gaps = {}
    for place, (k, column) in enumerate(numbers.items()):
        if column.is_word.any():
            words[place] = column.flaw(int(column.is_word.argmax()), k, lines)
            if not is_log or not (layout.delimiter or column.cells[int(column.is_word.argmax())].as_py()):
                raise PbmorError(words[place])
        is_finite = np.isfinite(column.values)
        if not is_finite.all():
            gaps[place] = words.get(place) or column.flaw(int(is_finite.argmin()), k, lines)
        if headings and needs_headings and k >= len(headings):
            row = int(is_finite.argmax())
            raise PbmorError(f"line {lines[row]} has a value in column {k + 1}, but there are {len(headings)} headings")
    return Table(
        names=[headings.get(k, "") for k in numbers] if headings else None,
        values=np.array([column.values for column in numbers.values()]).T,
        lines=lines,
        units=[units.get(k, "") for k in numbers] if units else None,
        stamps=stamps,
        gaps=gaps,
        words=words,
    )


def write_table(path: Path, names: list[str], values: np.ndarray) -> None:
    """Each number gets the fewest digits that give it back exactly."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(names)
    table = pa.table({str(k): column for k, column in enumerate(values.T)})
    with atomic(path) as partial, partial.open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, batch_size=2**16))


class _Numbers(NamedTuple):
    """A column, with NaN for its gaps and words."""

    cells: pa.ChunkedArray
    values: np.ndarray
    is_word: np.ndarray
    is_plain: bool  # whether all cells are numbers with no decimal comma

    @classmethod
    def of(cls, cells: pa.ChunkedArray, gap_marks: list[str]) -> "_Numbers":
        with contextlib.suppress(pa.ArrowInvalid):
            return cls(cells, pc.cast(cells, pa.float64()).to_numpy(), np.zeros(1, dtype=bool), is_plain=True)
        cells = _unquoted(cells)
        is_number = pc.match_substring_regex(cells, f"(?i)^({NUMBER.pattern})$")
        is_gap = pc.is_in(pc.ascii_lower(cells), pa.array(gap_marks, pa.string()))
        spelt = pc.ascii_ltrim(pc.if_else(is_number, cells, "nan"), "+")
        for unusual, plain in zip(",dD", ".ee", strict=True):  # decimal commas, and Fortran's exponents
            spelt = pc.replace_substring(spelt, unusual, plain)
        is_word = ~(is_number.to_numpy() | is_gap.to_numpy())
        return cls(cells, pc.cast(spelt, pa.float64()).to_numpy(), is_word, is_plain=False)

    def has(self, mark: str) -> np.ndarray:
        """Return which of its numbers hold that character."""
        return pc.match_substring(self.cells, mark).to_numpy() & ~self.is_word

    def flaw(self, row: int, k: int, lines: np.ndarray) -> str:
        """Say what is wrong in that row of this column, which is the k-th in the file."""
        cell = self.cells[row].as_py()
        where = f"line {lines[row]}, column {k + 1}"
        if self.is_word.any() and self.is_word[row]:
            return f"{where}: '{cell:.40}' is not a plain number" if cell else f"{where}: a value is missing"
        return f"{where}: a value is missing or not finite" + f" ('{cell:.40}')" * bool(cell)


def _unquoted(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Spreadsheets write '1.50 to keep a number as text."""
    if not pc.any(pc.starts_with(cells, "'")).as_py():
        return cells
    return pc.replace_substring_regex(cells, r"^'\s*(.*?)\s*'?$", r"\1")


def _without_index_and_notes(columns: dict[int, _Numbers], headings: Mapping[int, str]) -> dict[int, _Numbers]:
    """pandas and R write the row numbers as a first column without a name."""
    first = min(columns)
    offsets = columns[first].values - np.arange(len(columns[first].values))
    if headings.get(first, "").lower() in ("", "unnamed: 0") and offsets[0] in (0, 1) and (offsets == offsets[0]).all():
        columns = {k: column for k, column in columns.items() if k != first} or columns
    with_numbers = {
        k: column
        for k, column in columns.items()
        if column.is_plain or pc.any(pc.match_substring_regex(column.cells, NUMBER_LIKE)).as_py()
    }
    return with_numbers or columns  # if all are notes, the error should name a cell


def _refuse_what_is_ambiguous(columns: list[_Numbers], lines: np.ndarray, delimiter: str | None) -> None:
    """Raise an error if a mark may separate thousands.

    1,250 may be one and a quarter or over a thousand. Only other numbers can tell, or semicolons between the cells,
    which go with decimal commas.
    """
    if delimiter != ";" and all(column.is_plain for column in columns):
        return
    has_comma, has_point = (np.array([column.has(mark) for column in columns]) for mark in ",.")

    def are_grouped(which: np.ndarray) -> bool:
        each = (column.cells.filter(rows) for column, rows in zip(columns, which, strict=True) if rows.any())
        return all(pc.all(pc.match_substring_regex(cells, _GROUPED)).as_py() for cells in each)

    if has_comma.any() and (has_point.any() or (delimiter != ";" and are_grouped(has_comma))):
        mark = "comma"
        doubtful = has_comma
    elif delimiter == ";" and has_point.any() and not has_point.all() and are_grouped(has_point):
        mark = "point"
        doubtful = has_point
    else:
        return
    place, row = np.unravel_index(doubtful.argmax(), doubtful.shape)
    cell = columns[place].cells[row].as_py()
    raise PbmorError(f"line {lines[row]}: the {mark} in '{cell}' is ambiguous; save without thousands separators")
