"""Tables of numbers in delimited text, as spreadsheets and programs save them."""

import csv
import re
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import atomic, read_text
from pbmor.io.formats.limits import MAX_TEXT_BYTES

_NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# What stands where a number should: a number, digits with stray punctuation, or a mark for a missing value.
_NUMBER_LIKE = re.compile(rf"(?i)({_NUMBER.pattern}|[-+(]?[0-9][0-9.,' ]*[)%]?|#[A-Z#]\S*|n/?a|null|none)$")
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t][-0-9]))")  # a spreadsheet's #DIV/0! is none


class Table(NamedTuple):
    names: list[str] | None
    values: np.ndarray
    lines: list[int]  # where each row stands in the file


def read_table(path: Path) -> Table:
    return parse_table(read_text(path, MAX_TEXT_BYTES))


def parse_table(text: str) -> Table:
    """Skips titles above the numbers, comments, empty rows and columns, and named columns of notes. Nothing else."""
    lines = [(number, line) for number, line in enumerate(text.replace("\u2212", "-").split("\n"), 1) if line.strip()]
    delimiter = _delimiter([line for _, line in lines if not _COMMENT.match(line)])
    rows = [(number, _cells(line, delimiter), bool(_COMMENT.match(line))) for number, line in lines]
    rows = [row for row in rows if any(row[1])]
    start = next((k for k, (_, cells, comment) in enumerate(rows) if not comment and _is_data(cells)), None)
    if start is None:
        raise PbmorError("it holds no rows of numbers")
    numbers, body = zip(*((number, cells) for number, cells, comment in rows[start:] if not comment), strict=True)
    columns = dict(enumerate(zip_longest(*body, fillvalue="")))
    columns = {k: column for k, column in columns.items() if any(column)}
    names = _header([cells for _, cells, _ in rows[:start]], list(columns))
    if names:
        first = min(columns)
        if names[first].lower() in ("", "unnamed: 0") and _counts_rows(list(columns[first])):
            del columns[first]  # the index that pandas and R write
        columns = {k: column for k, column in columns.items() if any(map(_NUMBER_LIKE.match, column))} or columns
    return Table(names and [names[k] for k in columns], _numbers(columns, numbers, delimiter), list(numbers))


def write_table(path: Path, names: list[str], values: np.ndarray) -> None:
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([names, *values.tolist()])


def _delimiter(lines: list[str]) -> str | None:
    """From the last lines, which are surely data. None means white space."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[-20:] if re.search("[0-9]", line)]
    sample = [line for line in sample if _NUMBER.match(line.lstrip(" \t,;|"))] or sample
    for delimiter in ";\t|":
        if sample and 2 * sum(delimiter in line for line in sample) > len(sample):
            return (
                None if delimiter == "\t" and any(re.search(r"[0-9] +[-+0-9]", line) for line in sample) else delimiter
            )
    if any(re.search(r"[0-9],[0-9]+ +[-+]?[0-9]", line) for line in sample):
        return None  # decimal commas between spaces
    return "," if any("," in line for line in sample) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    try:
        cells = next(
            csv.reader(
                [line if delimiter else " ".join(line.split())], delimiter=delimiter or " ", skipinitialspace=True
            )
        )
    except csv.Error as error:
        raise PbmorError(f"it is not delimited text: {error}") from None
    return [cell.strip().removeprefix('="').strip("\"'").strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Also a row that only looks like numbers: a slip in the first row must be an error, never a header."""
    numeric = [bool(_NUMBER_LIKE.match(cell)) for cell in cells if cell]
    if cells[0].lower() in ("t", "time"):
        return False
    return 2 * sum(numeric) > len(numeric) or (numeric[0] and len(numeric) == 2)


def _header(above: list[list[str]], used: list[int]) -> list[str] | None:
    """The first of the lines right above the numbers that name every column; a second one holds units."""
    header = None
    for cells in reversed(above):
        names = cells[1:] if cells[0] in ("#", "%", "//") else [cells[0].lstrip("#%/ "), *cells[1:]]
        if len(names) <= used[-1] or not all(names[k] for k in used[1:]) or (header and len(names) != len(header)):
            break
        header = names
        if not all(re.fullmatch(r"[\[(].*[\])]|.?", name) for name in names):
            break
    return header


def _counts_rows(cells: list[str]) -> bool:
    return cells in ([str(k + first) for k in range(len(cells))] for first in (0, 1))


def _numbers(columns: dict[int, tuple[str, ...]], lines: tuple[int, ...], delimiter: str | None) -> np.ndarray:
    for k, column in columns.items():
        for line, cell in zip(lines, column, strict=True):
            if not _NUMBER.fullmatch(cell):
                cause = f"'{cell:.40}' is not a plain number" if cell else "a value is missing"
                raise PbmorError(f"line {line}, column {k + 1}: {cause}")
    cells = [cell for column in columns.values() for cell in column]
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    # 1,250 may be one and a quarter or over a thousand. Only other numbers, or semicolons between them, can tell.
    if commas and (points or (delimiter != ";" and all(map(_GROUPED.fullmatch, commas)))):
        line = lines[cells.index(commas[0]) % len(lines)]
        raise PbmorError(f"line {line}: the comma in '{commas[0]}' is ambiguous; save without thousands separators")
    if points and delimiter == ";" and len(points) < len(cells) and all(map(_GROUPED.fullmatch, points)):
        line = lines[cells.index(points[0]) % len(lines)]
        raise PbmorError(f"line {line}: the point in '{points[0]}' is ambiguous; save without thousands separators")
    plain = str.maketrans(",dD", ".ee")
    return np.array([float(cell.translate(plain)) for cell in cells]).reshape(len(columns), -1).T
