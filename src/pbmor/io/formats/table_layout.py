"""Find the rows of numbers in a text, and their headings. One rule serves whichever program wrote it.

The last rows of numbers show the table's shape. Its body starts at the first row of that shape, and all above is the
preamble. The header is the nearest line above the body that has one heading for each column. Rows of units and other
remarks on each column may lie between the two.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from pbmor.checks import is_time_label
from pbmor.clocks.choice import LIKE_A_CLOCK
from pbmor.clocks.text import NUMBER, looks_like_a_stamp
from pbmor.errors import PbmorError
from pbmor.io.formats.delimited import Line, cells_of, delimiter_of, lines_backwards, lines_forwards
from pbmor.system.names import UNIT
from pbmor.wording import counted

GAP_MARKS = ("na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--", "?")
# A number, digits with stray punctuation, or a mark for a missing value.
NUMBER_LIKE = rf"(?i)^({NUMBER.pattern}|[-+(]?[0-9][0-9.,' ]*[)%]?|#[A-Z#]\S*|n/?a|null|none)$"
_LONGEST_PREAMBLE, _LONGEST_FOOTER, _SHAPE_ROWS = 10_000, 100, 5  # lines
_FORM_OF_STAMPS = "(?i:[dmyhs]+([-./: ][dmyhs]+)+)"  # hh:mm:ss
_BRACKETED = r"[\[(].*[\])]"
_UNIT_CELL = re.compile(rf"{_BRACKETED}|.?|{UNIT}|{_FORM_OF_STAMPS}")
_WORD_WITH_UNIT = re.compile(r"""(?:"[^"]*"|[^\s\[(]\S*)(?: *(?:\[[^\]]*\]|\([^)]*\)))*""")
_RULE = re.compile(r"[\s#%/|,;+]*[-=_*]{3}[-=_*\s|,;+]*")  # a line of dashes
_NOTES = re.compile(r"(?i)|.*(comment|note|remark|event|mark|message|kommentar|bemerkung).*")


class Layout(NamedTuple):
    body: slice  # of the text
    delimiter: str | None  # None for white space
    words_per_cell: list[int]  # of the first cells, where white space also stands within a date
    headings: list[str] | None
    units: list[str] | None  # from a row of their own
    preamble: list[str]  # its last lines, which a logger repeats when it starts again


def layout_of(text: str, *, is_log: bool, needs_headings: bool) -> Layout:
    """A log may hold dates, gaps and a footer. With `needs_headings`, any that do not pair up are an error."""
    shape = _Shape(text, is_log=is_log)
    above, first = shape.split_off_preamble()
    above = [line for line in above if not _RULE.fullmatch(line.text)]
    for joins_dates in (False, True):
        cells = cells_of(shape.last.text, shape.delimiter, joins_dates=joins_dates)
        width = shape.width + len(cells) - len(shape.cells(shape.last))
        rows = list(itertools.takewhile(bool, (shape.paired(line, width) for line in reversed(above))))
        if rows:
            break
    if above and not rows and needs_headings:
        shape.refuse_if_headings(above[-1])
    headings, units = _headings_and_units(rows)
    is_spaced = shape.delimiter is None and '"' not in shape.last.text
    return Layout(
        body=slice(first.start, shape.last.start + len(shape.last.text)),
        delimiter=shape.delimiter,
        words_per_cell=[len(cell.split()) for cell in cells] if is_spaced else [],
        headings=headings,
        units=units,
        preamble=[line.text.strip() for line in above[-_SHAPE_ROWS:]] if headings else [],
    )


class _Shape:
    """What the last rows of numbers look like, and how other lines compare with them."""

    def __init__(self, text: str, *, is_log: bool) -> None:
        self.text = text
        self.is_log = is_log
        self.delimiter = delimiter_of(text)
        lines = (line for line in lines_backwards(text) if not line.is_comment)
        # Only a log may end in lines of mere words.
        ends = itertools.islice(lines, _LONGEST_FOOTER if is_log else 1)
        last = next((line for line in ends if not is_log or any(map(self.is_value, self.cells(line)))), None)
        if last is None:
            raise PbmorError("it holds no rows of numbers")
        self.last = last
        before = itertools.takewhile(self.is_data, map(self.cells, itertools.islice(lines, _SHAPE_ROWS)))
        self.rows = [self.cells(last), *before]
        self.value_columns = [k for k, cell in enumerate(self.rows[0]) if self.is_value(cell)]
        self.width = 1 + max((k for row in self.rows for k, cell in enumerate(row) if self.is_value(cell)), default=0)
        self.most_cells = max(map(len, self.rows))

    def cells(self, line: Line) -> list[str]:
        return cells_of(line.text, self.delimiter)

    def is_value(self, cell: str) -> bool:
        return bool(re.match(NUMBER_LIKE, cell)) or (self.is_log and looks_like_a_stamp(cell))

    def is_data(self, cells: list[str]) -> bool:
        """Also a row that only looks like numbers: a slip in the first row must be an error, never a header."""
        values = [self.is_value(cell) for cell in cells if cell]
        is_mostly_values = 2 * sum(values) > len(values)
        is_slip = values == [True, False]  # a time, and a word for its value
        return (is_mostly_values or is_slip) and not _names_the_time(cells[0])

    def fits(self, cells: list[str]) -> bool:
        """Return whether the row has values or gaps where the last has values, and none beyond its cells."""
        own = [cells[k] if k < len(cells) else "" for k in self.value_columns]
        values = sum(map(self.is_value, own))
        gaps = sum(cell.lower() in ("", *GAP_MARKS) and not self.is_value(cell) for cell in own)
        is_complete = values + gaps == len(own) and len(cells) > max(self.value_columns, default=0)
        return values > 0 and is_complete and not any(map(self.is_value, cells[self.most_cells :]))

    def is_words(self, cells: list[str]) -> bool:
        return len(cells) >= self.width and (_names_the_time(cells[0]) or not any(map(self.is_value, cells)))

    def split_off_preamble(self) -> tuple[list[Line], Line]:
        """Return the lines above the body, and the body's first."""
        lines: list[Line] = []
        rows: dict[int, list[str]] = {}  # of those lines that are no comments, by their places
        for line in itertools.islice(lines_forwards(self.text), _LONGEST_PREAMBLE):
            lines.append(line)
            if not line.is_comment:
                rows[len(lines) - 1] = self.cells(line)
                if self._has_begun(list(itertools.islice(reversed(rows.values()), 3))) or line == self.last:
                    break
        # Whatever stands above the last full line of words is preamble, even if it holds numbers.
        places = list(rows)
        words = [place for place in places[:-1] if self.is_words(rows[place])]
        places = [place for place in places if place > max(words, default=-1)]
        for number, place in enumerate(places):
            if self.is_data(rows[place]) or self.fits(rows[place]):
                first = place - _is_slip(lines[:place], rows, len(rows[place])) if number or not words else place
                return lines[:first], lines[first]
        raise PbmorError("it holds no rows of numbers")

    def _has_begun(self, latest: list[list[str]]) -> bool:
        """Return whether the last row but one is part of the body. The latest row comes first."""
        if len(latest) < 2 or not self.fits(latest[1]):
            return False
        is_under_words = len(latest) > 2 and self.is_words(latest[2])
        return self.fits(latest[0]) or (is_under_words and not any(map(is_time_label, latest[0])))

    def paired(self, line: Line, width: int) -> list[str] | None:
        """Return the line's cells, if some way of splitting it gives one for each of so many columns."""
        notes = self.most_cells - self.width
        for cells in self._splittings(line):
            if width <= len(cells) <= width + notes:
                return cells
            if self.delimiter and len(cells) > width and all(map(_NOTES.fullmatch, cells[width + notes :])):
                return cells
            if len(cells) == width - 1 > 1 and self._starts_with_row_numbers():
                return ["", *cells]
        return None

    def _splittings(self, line: Line) -> Iterator[list[str]]:
        text = line.text
        if line.is_comment:
            if self.delimiter:
                cells = cells_of(text, self.delimiter)
                yield [cells[0].lstrip("#%/ ") or cells[0], *cells[1:]]
            text = text.lstrip("#%/ \t")
        text = re.sub(r'^\s*\((".*")\)\s*$', r"\1", text)
        if self.delimiter:
            yield cells_of(text, self.delimiter)
            # A header with spaces for the delimiter is told from a title by its time.
            words = _WORD_WITH_UNIT.findall(text) if self.delimiter not in text else []
            if any(map(is_time_label, words[:2])):
                yield words
            return
        yield cells_of(re.sub(r"\s{2,}", "\t", text.strip()), "\t")
        words = cells_of(text, None)
        if all(map(_UNIT_CELL.fullmatch, words)) or not any(word.startswith(("(", "[")) for word in words):
            yield [word.rstrip(",;") for word in words]
        else:
            yield [cells_of(word, "\t")[0] for word in _WORD_WITH_UNIT.findall(text)]
        yield from (cells_of(text, delimiter) for delimiter in ",;|")

    def _starts_with_row_numbers(self) -> bool:
        """R quotes its row numbers, and counts them from 1."""
        numbers = [int(row[0]) for row in self.rows if row[0].isdecimal()]  # the last first
        if len(numbers) < 2 or '"' not in self.last.text:
            return False
        are_consecutive = numbers == list(range(numbers[0], numbers[0] - len(self.rows), -1))
        return are_consecutive and 0 < numbers[0] <= self.text.count("\n", 0, self.last.start)

    def refuse_if_headings(self, line: Line) -> None:
        """A line above the numbers that does not pair up with them may be a mere title. Raise an error if it is not."""
        splittings = [cells for cells in self._splittings(line) if len(cells) > 1]
        if not splittings:
            return
        cells = splittings[0]
        names_a_clock = any(
            is_time_label(one) or LIKE_A_CLOCK.search(one) for one in cells[: 1 if line.is_comment else None]
        )
        has_units = sum(bool(re.search(_BRACKETED, cell)) for cell in cells) > 1
        is_a_list = self.delimiter and not line.is_comment and not any(map(self.is_value, cells))
        if names_a_clock or has_units or is_a_list:
            number = 1 + self.text.count("\n", 0, line.start)
            raise PbmorError(
                f"line {number} has {counted(len(cells), 'heading')}, but the rows below it have "
                f"{counted(self.width, 'column')}: give each column one, in double quotes if it holds a "
                f"{'separator' if self.delimiter else 'space'}; or delete the line, if it is a title"
            )


def _names_the_time(cell: str) -> bool:
    return cell.lower() in ("t", "time")


def _is_slip(above: list[Line], rows: dict[int, list[str]], width: int) -> bool:
    """Return whether the line right above the numbers is itself a row of them, with a word in one cell.

    It is if it holds a number, and either has a header of its own above it, or digits in every cell.
    """
    cells, higher = (rows.get(len(above) - back, []) for back in (1, 2))
    if len(cells) != width or _names_the_time(cells[0]) or not any(map(NUMBER.fullmatch, cells)):
        return False
    has_header = len(higher) == width and not any(map(NUMBER.fullmatch, higher))
    return has_header or all(re.search("[0-9]", cell) for cell in cells)


def _headings_and_units(rows: list[list[str] | None]) -> tuple[list[str] | None, list[str] | None]:
    """Choose among the lines that pair up with the columns, of which the nearest to the numbers comes first.

    The header is the first that names the time, or else the first that holds more than units.
    """
    lines = [row for row in rows if row]
    if not lines:
        return None, None
    with_words = [k for k, row in enumerate(lines) if not all(map(_UNIT_CELL.fullmatch, row))]
    with_a_clock = [k for k, row in enumerate(lines) if _has_a_clock(row, is_nearest=k in with_words[:1])]
    place = [*with_a_clock, *with_words, len(lines) - 1][0]
    below = lines[:place]
    if not below:
        return lines[place], None
    units = max(reversed(below), key=lambda row: sum(bool(cell and _UNIT_CELL.fullmatch(cell)) for cell in row))
    units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) if _UNIT_CELL.fullmatch(cell) else "" for cell in units]
    return lines[place], units


def _has_a_clock(row: list[str], *, is_nearest: bool) -> bool:
    """A line further up must be more surely a header, since it could also be a note such as "Date, 2024-03-31"."""
    if is_nearest:
        return any(
            is_time_label(cell) or (LIKE_A_CLOCK.search(cell) and not _UNIT_CELL.fullmatch(cell)) for cell in row
        )
    has_values = any(NUMBER.fullmatch(cell) or looks_like_a_stamp(cell) for cell in row)
    return not has_values and any(is_time_label(cell) or re.search("(?i)time|zeit", cell) for cell in row)
