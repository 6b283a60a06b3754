"""Find the rows of numbers in a text, and their headings. One rule serves whichever program wrote it.

The last rows of numbers show the table's shape. Its body starts at the first row of that shape, and all above is the
preamble. There, `table_header` chooses among the lines that have one heading for each column.
"""

import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pbmor.checks import is_time_label
from pbmor.clocks.choice import LIKE_A_CLOCK
from pbmor.clocks.text import NUMBER, looks_like_a_stamp
from pbmor.errors import PbmorError, warn
from pbmor.io.formats.delimited import Line, cells_of, delimiter_of, lines_backwards, lines_forwards
from pbmor.io.formats.table_header import BRACKETED, UNIT_CELL, header_among, signals_named_in
from pbmor.system.ports.names import readings
from pbmor.wording import counted

GAP_MARKS = ("na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--", "?")
# A number, digits with stray punctuation, or a mark for a missing value.
NUMBER_LIKE = rf"(?i)^({NUMBER.pattern}|[-+(]?[0-9][0-9.,' ]*[)%]?|#[A-Z#]\S*|n/?a|null|none)$"
_LONGEST_PREAMBLE = 10_000  # lines
_LONGEST_FOOTER = 100  # lines
_SHAPE_ROWS = 5  # lines
_NEAR_LINES = 30  # above the numbers may hold the header
_KEY = re.compile(r"\s*\w+\s*[=:]\s+")  # before the headings, as in "Columns: t u"
_WORD_WITH_UNIT = re.compile(r"""(?:"[^"]*"|[^\s\[(]\S*)(?: *(?:\[[^\]]*\]|\([^)]*\)))*""")
_LATER_COMMENT = re.compile(r"\n([#%].*)")
_RULE = re.compile(r"[\s#%/|,;+]*[-=_*]{3}[-=_*\s|,;+]*")  # a line of dashes
_NOTES = re.compile(r"(?i)|.*(comment|note|remark|event|mark|message|kommentar|bemerkung).*")


class Layout(NamedTuple):
    body: slice  # of the text
    delimiter: str | None  # None for white space
    words_per_cell: list[int]  # of the first cells, where white space also stands within a date
    headings: list[str] | None
    units: list[str] | None  # from a row of their own
    preamble: list[str]  # its last lines, which a logger repeats when it starts again


def layout_of(text: str, *, is_log: bool, needs_headings: bool, names: Collection[str] = ()) -> Layout:
    """A log may hold dates, gaps and a footer. With `needs_headings`, any that do not pair up are an error.

    `names` are those of the signals that are looked for.
    """
    shape = _Shape(text, is_log=is_log)
    preamble, first = shape.split_off_preamble()
    above = [line for line in preamble[-_NEAR_LINES:] if not _RULE.fullmatch(line.text)]
    for joins_dates in (False, True):
        cells = cells_of(shape.last.text, shape.delimiter, joins_dates=joins_dates)
        width = shape.width + len(cells) - len(shape.cells(shape.last))
        rows = [shape.paired(line, width) for line in reversed(above)]
        header = header_among(rows, names)
        if header:
            break
    if needs_headings and above and not rows[0] and not (header and header.names_a_signal):
        flaw = shape.unpaired_headings(above[-1])
        if flaw:
            raise PbmorError(f"{flaw}; or delete the line, if it is a title")
        if not header:
            _warn_of_unread_headings(shape, above, names)
    if header and any(line.is_comment for line in above):
        shape.refuse_another_order(header.headings, first)
    headings, units = header[:2] if header else (None, None)
    is_spaced = shape.delimiter is None and '"' not in shape.last.text
    return Layout(
        body=slice(first.start, shape.last.start + len(shape.last.text)),
        delimiter=shape.delimiter,
        words_per_cell=[len(cell.split()) for cell in cells] if is_spaced else [],
        headings=headings,
        units=units,
        preamble=[line.text.strip() for line in preamble[-_SHAPE_ROWS:]] if headings else [],
    )


def _warn_of_unread_headings(shape: "_Shape", above: list[Line], names: Collection[str]) -> None:
    """The columns of a table without a header go by their order, whatever its preamble may say about them."""
    flaws = (shape.unpaired_headings(line) for line in reversed(above) if not line.is_comment)
    named = signals_named_in("\n".join(line.text for line in above), names)
    if len(named) > 1:
        warn(f"a table names {' and '.join(named[:2])}, but in no header, so its columns go by their order")
    elif flaw := next(filter(None, flaws), None):
        warn(f"a table's columns go by their order, since {flaw}")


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
        is_a_dated_title = len(cells) == 1 < len(self.cells(self.last)) and looks_like_a_stamp(cells[0])
        return (is_mostly_values or is_slip) and not (is_a_dated_title or _names_the_time(cells[0]))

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
        is_row = [self.is_data(rows[place]) or self.fits(rows[place]) for place in places]
        start = [*is_row, True].index(True)
        while start and self._has_its_time(rows[places[start - 1]], is_under_words=bool(words)):
            start -= 1
        if start == len(places):
            raise PbmorError("it holds no rows of numbers")
        first = places[start]
        if start or not words:
            first -= _is_slip(lines[:first], rows, len(rows[first]))
        return lines[:first], lines[first]

    def _has_its_time(self, cells: list[str], *, is_under_words: bool) -> bool:
        """Tell an early row of a log, in which sensors may still show a word such as OPEN."""
        if not self.is_log or len(cells) < self.width or _names_the_time(cells[0]):
            return False
        return self.is_value(cells[self.value_columns[0]]) and (is_under_words or sum(map(self.is_value, cells)) > 1)

    def _has_begun(self, latest: list[list[str]]) -> bool:
        """Return whether the last row but one is part of the body. The latest row comes first."""
        if len(latest) < 2 or not self.fits(latest[1]):
            return False
        is_under_words = len(latest) > 2 and self.is_words(latest[2])
        return self.fits(latest[0]) or (is_under_words and not any(map(is_time_label, latest[0])))

    def paired(self, line: Line, width: int) -> list[str] | None:
        """Return the line's cells, if some way of splitting it gives one for each of so many columns."""
        notes = self.most_cells - self.width
        key = _KEY.match(line.text.lstrip("#%/"))
        without_key = self._splittings(line._replace(text=key.string[key.end() :])) if key else ()
        for cells in itertools.chain(self._splittings(line), without_key):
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
        if all(map(UNIT_CELL.fullmatch, words)) or not any(word.startswith(("(", "[")) for word in words):
            yield [word.rstrip(",;") for word in words]
        else:
            yield [cells_of(word, "\t")[0] for word in _WORD_WITH_UNIT.findall(text)]
        yield from (cells_of(text, delimiter) for delimiter in ",;|")

    def _starts_with_row_numbers(self) -> bool:
        """R quotes its row numbers, and counts them from 1."""
        numbers = [int(row[0]) for row in self.rows if re.fullmatch("[0-9]{1,18}", row[0])]  # the last first
        if len(numbers) < 2 or '"' not in self.last.text:
            return False
        are_consecutive = numbers == list(range(numbers[0], numbers[0] - len(self.rows), -1))
        return are_consecutive and 0 < numbers[0] <= self.text.count("\n", 0, self.last.start)

    def refuse_another_order(self, headings: list[str], first: Line) -> None:
        """A solver that starts again repeats its header as a comment, and may then write its columns otherwise."""
        for comment in _LATER_COMMENT.finditer(self.text, first.start):
            cells = self.paired(Line(comment.start(1), comment[1]), len(headings))
            if cells and cells != headings and sorted(cells) == sorted(headings):
                number = 1 + self.text.count("\n", 0, comment.start(1))
                raise PbmorError(f"line {number} puts the columns in another order: split the file there")

    def unpaired_headings(self, line: Line) -> str | None:
        """A line above the numbers that does not pair up with them may be a mere title. Say so if it is not."""
        splittings = [cells for cells in self._splittings(line) if len(cells) > 1]
        if not splittings or self.paired(line, self.width):
            return None
        cells = splittings[0]
        names_a_clock = any(
            is_time_label(one) or LIKE_A_CLOCK.search(one) for one in cells[: 1 if line.is_comment else None]
        )
        has_units = sum(bool(re.search(BRACKETED, cell)) for cell in cells) > 1
        is_a_list = self.delimiter and not line.is_comment and not any(map(self.is_value, cells))
        if not (names_a_clock or has_units or is_a_list):
            return None
        number = 1 + self.text.count("\n", 0, line.start)
        return (
            f"line {number} has {counted(len(cells), 'heading')}, but the rows below it have "
            f"{counted(self.width, 'column')}: give each column one, in double quotes if it holds a "
            f"{'separator' if self.delimiter else 'space'}"
        )


def _names_the_time(cell: str) -> bool:
    return readings(cell)[-1][0].lower() in ("t", "time")


def _is_slip(above: list[Line], rows: dict[int, list[str]], width: int) -> bool:
    """Return whether the line right above the numbers is itself a row of them, with a word in one cell.

    It is if it holds a number, and either has a header of its own above it, or digits in every cell.
    """
    cells, higher = (rows.get(len(above) - back, []) for back in (1, 2))
    if len(cells) != width or _names_the_time(cells[0]) or not any(map(NUMBER.fullmatch, cells)):
        return False
    has_header = len(higher) == width and not any(map(NUMBER.fullmatch, higher))
    return has_header or all(re.search("[0-9]", cell) for cell in cells)
