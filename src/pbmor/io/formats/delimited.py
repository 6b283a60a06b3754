"""From delimited text to rows of cells."""

import csv
import re
from typing import NamedTuple

from pbmor.errors import PbmorError

_SAMPLE_LINES = 20
NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_COMMENT = re.compile(
    r"""\s*(
        % | // |
        \#(?!  # unless it is a spreadsheet's mark for an error, or for a cell that is too narrow
            N/A | NV\b | [A-Z/0]+[!?] | \#+[,;\t][-0-9]
        )
    )""",
    re.VERBOSE,
)
_QUOTED = re.compile(r'"[^"]*"')
_SPACE_BETWEEN_NUMBERS = re.compile(r"[0-9] +[-+0-9]")
_DECIMAL_COMMA_THEN_SPACE = re.compile(r"[0-9],[0-9]+ +[-+]?[0-9]")


class Row(NamedTuple):
    line: int  # in the file, from 1
    cells: list[str]
    is_comment: bool


class Delimited(NamedTuple):
    rows: list[Row]  # without the empty ones
    delimiter: str | None  # None for white space


def split_rows(text: str) -> Delimited:
    all_lines = text.replace("\u2212", "-").split("\n")
    lines = {number: line for number, line in enumerate(all_lines, 1) if line.strip()}
    delimiter = _delimiter([line for line in lines.values() if not _COMMENT.match(line)])
    rows = [
        Row(line=number, cells=_cells(line, delimiter), is_comment=bool(_COMMENT.match(line)))
        for number, line in lines.items()
    ]
    return Delimited(rows=[row for row in rows if any(row.cells)], delimiter=delimiter)


def _delimiter(lines: list[str]) -> str | None:
    """From the last lines, which are surely data."""
    with_digits = [_QUOTED.sub("0", line).strip(" ") for line in lines[-_SAMPLE_LINES:] if re.search("[0-9]", line)]
    sample = [line for line in with_digits if NUMBER.match(line.lstrip(" \t,;|"))] or with_digits
    for delimiter in ";\t|":
        is_in_most_lines = 2 * sum(delimiter in line for line in sample) > len(sample)
        if is_in_most_lines:
            tabs_only_align = delimiter == "\t" and any(map(_SPACE_BETWEEN_NUMBERS.search, sample))
            return None if tabs_only_align else delimiter
    if any(map(_DECIMAL_COMMA_THEN_SPACE.search, sample)):
        return None
    return "," if any("," in line for line in sample) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise PbmorError(f"it is not delimited text: {error}") from None
    # Spreadsheets write ="1.50" to keep a number as text.
    return [cell.strip().removeprefix('="').strip("\"'").strip() for cell in cells]
