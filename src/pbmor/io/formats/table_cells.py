"""Split a table's body into columns of text, by Arrow's reader."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pbmor.errors import PbmorError
from pbmor.io.formats.delimited import COMMENT, ERROR_MARK
from pbmor.io.formats.table_layout import Layout
from pbmor.progress.tasks import doing
from pbmor.threads import checkpoint

_CHUNK = 2**23  # characters are read at a time


class Cells(NamedTuple):
    columns: list[pa.ChunkedArray]  # without the space around each cell
    lines: np.ndarray  # where each row stands in the file, from 1


def cells_in(text: str, layout: Layout) -> Cells:
    """Return all rows of the body that hold anything. A row that ends early has empty cells."""
    first_line = 1 + text.count("\n", 0, layout.body.start)
    parts = []
    numbers = []
    for chunk in _chunks(text, layout.body):
        checkpoint()
        doing(f"reading line {first_line:,}")
        columns, places = _plain_columns(chunk, layout) or _columns_of_any_lines(chunk, layout)
        parts.append(list(map(pc.ascii_trim_whitespace, columns)))
        numbers.append(first_line + places)
        first_line += chunk.count("\n") + 1
    columns = []
    for k in range(max(map(len, parts))):
        own = [
            part[k] if k < len(part) else pa.repeat("", len(rows)) for part, rows in zip(parts, numbers, strict=True)
        ]
        columns.append(pa.chunked_array(own, pa.string()))
    columns = _with_words_joined(columns, layout.words_per_cell)
    is_used = np.any([pc.binary_length(column).to_numpy() > 0 for column in columns], axis=0)
    if not is_used.all():
        columns = [column.filter(is_used) for column in columns]
    return Cells(columns, np.concatenate(numbers)[is_used])


def _chunks(text: str, body: slice) -> Iterator[str]:
    """Yield some whole lines at a time."""
    start = body.start
    while start < body.stop:
        stop = _end_of_line(text, start + _CHUNK, body.stop)
        yield text[start:stop]
        start = stop + 1


def _end_of_line(text: str, start: int, end: int) -> int:
    place = text.find("\n", start, end)
    return end if place < 0 else place


def _plain_columns(chunk: str, layout: Layout) -> tuple[list[pa.Array], np.ndarray] | None:
    """Return the columns, and each row's line from 0 on, if each line is a row with as many cells as the others."""
    if layout.delimiter is None or any(mark in chunk for mark in ("#", "%", "//", '"', *layout.preamble)):
        return None
    width = 1 + chunk.count(layout.delimiter, 0, _end_of_line(chunk, 0, len(chunk)))
    try:
        columns = _read(chunk.encode(), layout.delimiter, width)
    except pa.ArrowInvalid:
        return None
    return columns, np.arange(len(columns[0]))


def _columns_of_any_lines(chunk: str, layout: Layout) -> tuple[list[pa.Array], np.ndarray]:
    """Return the same for lines among which are comments, repeated headers, short rows or quotes."""
    delimiter = layout.delimiter or " "
    lines = pc.split_pattern(pa.array([chunk]), "\n").flatten()
    is_comment = _matches(lines, COMMENT) & ~_matches(lines, ERROR_MARK) if re.search("[#%/]", chunk) else False
    if layout.delimiter is None:
        lines = pc.binary_join(pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines)), " ")
    unquoted = lines
    if '"' in chunk:
        # Arrow knows a quote only at the very start of a cell.
        start = f"(^|{re.escape(delimiter)})"
        blanks = " " if delimiter == "\t" else " \t"
        lines = pc.replace_substring_regex(lines, f'{start}[{blanks}]*="|{start}[{blanks}]+"', r'\1\2"')
        unquoted = pc.replace_substring_regex(lines, f'{start}("[^"]*")+', r"\1")
    repeated = pa.array(
        [" ".join(line.split()) if layout.delimiter is None else line for line in layout.preamble], pa.string()
    )
    is_repeated = pc.is_in(pc.ascii_trim_whitespace(lines), repeated).to_numpy(zero_copy_only=False)
    places = np.flatnonzero(~(is_comment | is_repeated))
    if not places.size:
        return [], places
    counts = pc.count_substring(unquoted, delimiter).to_numpy()[places]
    padding = pc.binary_repeat(delimiter, counts.max() - counts)
    rows = pc.binary_join_element_wise(lines.take(places), padding, "\n", "")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "")[0].as_buffer()
    try:
        columns = _read(whole, delimiter, 1 + counts.max())
    except pa.ArrowInvalid as error:
        raise PbmorError(f"it is not delimited text: {error!s:.120}") from None
    if len(columns[0]) != len(places):
        raise PbmorError("it is not delimited text: its quotes do not pair up")
    return columns, places


def _read(data: bytes | pa.Buffer, delimiter: str, width: int) -> list[pa.Array]:
    names = list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 2, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return [column.combine_chunks() for column in table.columns]


def _matches(lines: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(lines, pattern).to_numpy(zero_copy_only=False)


def _with_words_joined(columns: list[pa.ChunkedArray], words_per_cell: list[int]) -> list[pa.ChunkedArray]:
    joined = []
    first = 0
    for count in words_per_cell:
        words = columns[first : first + count]
        joined += [pc.ascii_trim_whitespace(pc.binary_join_element_wise(*words, " "))] if len(words) > 1 else words
        first += count
    return joined + columns[first:]
