"""Tables of numbers in delimited text, as spreadsheets and programs save them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import atomic, read_text

MAX_BYTES = 200_000_000
_NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_COMMENT = ("#", "%", "//")


class Table(NamedTuple):
    names: list[str] | None
    values: np.ndarray
    lines: list[int]  # where each row stands in the file


def read_table(path: Path) -> Table:
    return parse_table(read_text(path, MAX_BYTES))


def parse_table(text: str) -> Table:
    """Titles and comments above the numbers are skipped, and so are empty rows and columns. Nothing else is."""
    numbered = [
        (number, line) for number, line in enumerate(text.replace("\u2212", "-").split("\n"), 1) if line.strip()
    ]
    data_lines = [line for _, line in numbered if not line.lstrip().startswith(_COMMENT)]
    delimiter = _delimiter(data_lines)
    rows = [(number, _cells(line, delimiter), line.lstrip().startswith(_COMMENT)) for number, line in numbered]
    rows = [row for row in rows if any(row[1])]
    start = next((k for k, (_, cells, comment) in enumerate(rows) if not comment and _is_data(cells)), None)
    if start is None:
        raise PbmorError("it holds no rows of numbers")
    body = [(number, cells) for number, cells, comment in rows[start:] if not comment]
    used = sorted({column for _, cells in body for column, cell in enumerate(cells) if cell})
    table = [[cells[column] if column < len(cells) else "" for column in used] for _, cells in body]
    lines = [number for number, _ in body]
    names = _header([cells for _, cells, _ in rows[:start]], used)
    if names and names[0].lower() in ("", "unnamed: 0") and _counts_rows([row[0] for row in table]):
        names, table = names[1:], [row[1:] for row in table]  # the index that pandas and R write
    return Table(names, _numbers(table, lines, delimiter), lines)


def write_table(path: Path, names: list[str], values: np.ndarray) -> None:
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([names, *values.tolist()])


def _delimiter(lines: list[str]) -> str | None:
    """From the last lines, which are surely data. None means white space."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[-20:] if re.search("[0-9]", line)]
    sample = [line for line in sample if not re.search("[a-cf-zA-CF-Z]", line)] or sample
    for delimiter in ";\t|":
        if sample and all(delimiter in line for line in sample):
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
    numeric = [bool(_NUMBER.fullmatch(cell) or re.match(r"[-+(]?[.,]?[0-9]", cell)) for cell in cells if cell]
    return 2 * sum(numeric) > len(numeric) or (numeric[0] and len(numeric) == 2)


def _header(above: list[list[str]], used: list[int]) -> list[str] | None:
    """The first of the lines right above the numbers that name every column; a second one holds units."""
    header = None
    for cells in reversed(above):
        cells = cells[1:] if cells[0] in _COMMENT else [cells[0].lstrip("#%/ "), *cells[1:]]
        names = [cells[column] if column < len(cells) else "" for column in used]
        if not all(names[1:]) or sum(map(bool, cells)) > len(used):
            break
        header = names
        if not all(re.fullmatch(r"[\[(].*[\])]|.?", name) for name in names):
            break
    return header


def _counts_rows(cells: list[str]) -> bool:
    return cells in ([str(k + first) for k in range(len(cells))] for first in (0, 1))


def _numbers(table: list[list[str]], lines: list[int], delimiter: str | None) -> np.ndarray:
    for line, row in zip(lines, table, strict=True):
        for column, cell in enumerate(row, 1):
            if not _NUMBER.fullmatch(cell):
                cause = f"'{cell:.40}' is not a plain number" if cell else f"a value is missing; rows have {len(row)}"
                raise PbmorError(f"line {line}, column {column}: {cause}")
    cells = [cell for row in table for cell in row]
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    # 1,250 may be one and a quarter or over a thousand. Only other numbers, or semicolons between them, can tell.
    if commas and (points or (delimiter != ";" and all(map(_GROUPED.fullmatch, commas)))):
        line = lines[cells.index(commas[0]) // len(table[0])]
        raise PbmorError(
            f"line {line}: the comma in '{commas[0]}' is ambiguous; save numbers without thousands separators"
        )
    plain = str.maketrans(",dD", ".ee")
    return np.array([float(cell.translate(plain)) for cell in cells]).reshape(len(table), -1)
