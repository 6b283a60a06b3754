"""From delimited text to rows of cells."""

import csv
import re
from typing import NamedTuple

from pbmor.clocks.text import CLOCK, DATE, NUMBER
from pbmor.errors import PbmorError

_SAMPLE_LINES = 20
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
_CLOCK = re.compile(CLOCK, re.IGNORECASE)
_STAMP = re.compile(rf"(?:(?:{DATE}|[0-9]+ days?) +)?{CLOCK}|{DATE}", re.IGNORECASE)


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
    if delimiter is None and ":" in text:
        lines = _with_stamps_quoted(lines)
    rows = [
        Row(line=number, cells=_cells(line, delimiter), is_comment=bool(_COMMENT.match(line)))
        for number, line in lines.items()
    ]
    return Delimited(rows=[row for row in rows if any(row.cells)], delimiter=delimiter)


def _with_stamps_quoted(lines: dict[int, str]) -> dict[int, str]:
    """Between spaces, a date and its time of day are one cell, unless the line above has a heading for each."""

    def quoted(line: str, stamp: re.Pattern[str]) -> str:
        return line if '"' in line else stamp.sub(lambda match: f'"{match[0]}"' if " " in match[0] else match[0], line)

    *_, above = ["", *(line for line in lines.values() if not _STAMP.search(line))]
    has_both = len(_cells(above.lstrip("#%/ "), None)) == len(_cells(quoted(lines[max(lines)], _CLOCK), None))
    return {number: quoted(line, _CLOCK if has_both else _STAMP) for number, line in lines.items()}


def _delimiter(lines: list[str]) -> str | None:
    """From the last lines, which are surely data."""
    last = [_STAMP.sub("0", _QUOTED.sub("0", line)).strip(" ") for line in lines[-_SAMPLE_LINES:]]
    with_digits = [line for line in last if re.search("[0-9]", line)]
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
    return [_unquoted(cell.strip()) for cell in cells]


def _unquoted(cell: str) -> str:
    """Spreadsheets write ="1.50" or '1.50 to keep a number as text. A quote that only ends a cell is a prime."""
    quoted = re.fullmatch(r"""(?:=(?="))?(["'])(.*?)\1?""", cell) if cell[:1] in "=\"'" else None
    return quoted[2].strip() if quoted else cell
