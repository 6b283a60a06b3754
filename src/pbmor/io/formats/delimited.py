"""The lines of delimited text: which character separates the cells, and what the cells of one line are."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from pbmor.clocks.text import CLOCK, DATE, NUMBER
from pbmor.errors import PbmorError

_SAMPLE_LINES = 20
_MOST_NOTES = 10  # of several lines, in one row
# A spreadsheet's mark for an error, or for a cell that is too narrow, starts no comment.
COMMENT = r"^\s*(%|//|#)"
ERROR_MARK = r"^\s*#(N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t][-0-9])"
_QUOTED = re.compile(r'"[^"]*"')
_SPACE_BETWEEN_NUMBERS = re.compile(r"[0-9] +[-+0-9]")
_DECIMAL_COMMA_THEN_SPACE = re.compile(r"[0-9],[0-9]+ +[-+]?[0-9]")
_BLANKS_AROUND_A_COMMA = re.compile(r"(?<![ \t])[ \t]*,[ \t]*(?![ \t])")
_CLOCK = re.compile(CLOCK, re.IGNORECASE)
_STAMP = re.compile(rf"(?:(?:{DATE}|[0-9]{{1,9}} days?) +)?{CLOCK}|{DATE}", re.IGNORECASE)
_WITHIN_QUOTES = r'(?:[^"\n]++|"")*+'
# A line that ends within quotes, and then any further lines of that cell with the rest of the last.
_OPEN_QUOTE = re.compile(
    rf'^(?![ \t]*[#%])(?:[^"\n]*+"[^"\n]*+")*+(?:[^"\n]*[,;\t|])? *"{_WITHIN_QUOTES}$'
    rf'((?:\n{_WITHIN_QUOTES}){{1,100}}"(?= *([,;\t|]|$)).*)?',
    re.MULTILINE,
)


class Line(NamedTuple):
    start: int  # in the text
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(re.match(COMMENT, self.text)) and not re.match(ERROR_MARK, self.text)


def with_rows_on_one_line(text: str) -> str:
    """Move a quoted note of several lines into its first, and leave the others empty, so that no line's number changes.

    A quote that no later line closes ends with its own line.
    """

    def closed(row: re.Match[str]) -> str:
        return row[0].replace("\n", " ") + "\n" * row[0].count("\n") if row[1] else f'{row[0]}"'

    # Often only the header has quotes.
    end = text.find("\n", text.rfind('"')) % (len(text) + 1) if '"' in text else 0
    quoted = text[:end]
    for _ in range(_MOST_NOTES):
        quoted, count = _OPEN_QUOTE.subn(closed, quoted)
        if not count:
            break
    is_unchanged = quoted == text[:end]  # a large text is then not copied
    return text if is_unchanged else quoted + text[end:]


def lines_forwards(text: str) -> Iterator[Line]:
    """Yield the lines that hold anything, without splitting more of the text than is asked for."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start) % (len(text) + 1)
        if text[start:stop].strip(' \t,;|"'):
            yield Line(start, text[start:stop])
        start = stop + 1


def lines_backwards(text: str) -> Iterator[Line]:
    """Yield the same lines, the last first."""
    stop = len(text)
    while stop > 0:
        start = text.rfind("\n", 0, stop) + 1
        if text[start:stop].strip(' \t,;|"'):
            yield Line(start, text[start:stop])
        stop = start - 1


def delimiter_of(text: str) -> str | None:
    """Return the character between the cells, or None for white space. The last lines with numbers decide."""
    sample: list[str] = []
    others: list[str] = []  # lines that do not start with a number
    for line in lines_backwards(text):
        plain = _STAMP.sub("0", _QUOTED.sub("0", line.text[:10_000])).strip(" ")
        if re.search("[0-9]", plain) and not line.is_comment:
            (sample if NUMBER.match(plain.lstrip(" \t,;|")) else others).append(plain)
        if len(sample) == _SAMPLE_LINES or len(others) == 10 * _SAMPLE_LINES:
            break
    sample = sample or others[:_SAMPLE_LINES]
    # A tab beside a comma, or at the edge of a line with commas, only keeps a spreadsheet from changing the cell.
    sample = [_BLANKS_AROUND_A_COMMA.sub(",", line).strip() if "," in line else line for line in sample]
    for delimiter in ";\t|":
        is_in_most_lines = 2 * sum(delimiter in line for line in sample) > len(sample)
        if is_in_most_lines:
            tabs_only_align = delimiter == "\t" and any(map(_SPACE_BETWEEN_NUMBERS.search, sample))
            return None if tabs_only_align else delimiter
    if any(map(_DECIMAL_COMMA_THEN_SPACE.search, sample)):
        return None
    return "," if any("," in line for line in sample) else None


def cells_of(line: str, delimiter: str | None, *, joins_dates: bool = True) -> list[str]:
    """Between spaces, a time of day is one cell, and its date belongs to it unless that has a heading of its own."""
    if delimiter is None:
        line = " ".join(line.split())
        if ":" in line and '"' not in line:
            stamp = _STAMP if joins_dates else _CLOCK
            line = stamp.sub(lambda match: f'"{match[0]}"' if " " in match[0] else match[0], line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
    except csv.Error as error:
        raise PbmorError(f"it is not delimited text: {error}") from None
    return [_unquoted(cell.strip()) for cell in cells]


def _unquoted(cell: str) -> str:
    """Spreadsheets write ="1.50" or '1.50 to keep a number as text. A quote that only ends a cell is a prime."""
    quoted = re.fullmatch(r"""(?:=(?="))?(["'])(.*?)\1?""", cell) if cell[:1] in "=\"'" else None
    return quoted[2].strip() if quoted else cell
