"""Harwell-Boeing and Rutherford-Boeing text, also as ANSYS writes it: symmetric, with D exponents and a load."""

import re

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import WithLoad, with_sound_indices
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.io.formats.matrix_market import FORTRAN_EXPONENT, mirrored
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix

_HEADER = re.compile(
    r"(?:.*\n)?( *[0-9][0-9 ]{3,80}+)\n *([RCPI][SUHZR][AE])((?: +[0-9]+){3,4}) *\n *(\(.*)\n", re.IGNORECASE
)
_WIDTH = re.compile(r"(?:E[SN]|[IEDFG]) *([0-9]+)", re.IGNORECASE)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def is_harwell_boeing(text: str) -> bool:
    return bool(_HEADER.match(text[:1000]))


def parse_harwell_boeing(text: str) -> Matrix | WithLoad:
    header = _HEADER.match(text[:1000])
    assert header is not None
    kind = header[2].upper()
    (rows, columns, entries) = map(int, header[3].split()[:3])
    if kind[2] == "E" or kind[0] == "C":
        what = "single elements' matrices: export the assembled one" if kind[2] == "E" else "complex entries"
        raise PbmorError(f"this Harwell-Boeing file of the type {kind} holds {what}")
    if max(rows, columns) > MAX_ROWS or entries > MAX_ENTRIES:
        raise PbmorError(f"it declares {rows:,} x {columns:,} with {entries:,} entries, which is beyond the limits")
    counts = [*map(int, header[1].split()), 0][1:5]  # of lines: pointers, indices, values and loads
    widths = [*(int(width) for width in _WIDTH.findall(header[4])), 0, 0]
    lines = text[header.end() :].split("\n")
    has_load_line = bool(counts[3]) or lines[0].lstrip()[:1].isalpha()
    load_line = lines.pop(0).split() if has_load_line else []
    starts = np.cumsum([0, *counts])

    def section(k: int, count: int) -> np.ndarray:
        numbers = _numbers(lines[starts[k] : starts[k + 1]], widths[k])
        if len(numbers) < count:
            name = ("column pointers", "row indices", "values", "numbers of the right-hand side")[k]
            raise PbmorError(f"it declares {count:,} {name} but holds {len(numbers):,}; it may be truncated")
        return numbers[:count]

    pointers, indices = (section(k, count).astype(np.int64) - 1 for k, count in enumerate((columns + 1, entries)))
    values = np.ones(entries) if kind[0] == "P" else section(2, entries)
    if pointers[-1] != entries:
        raise PbmorError(f"its column pointers end at {pointers[-1]:,}, but it declares {entries:,} entries")
    matrix = sp.coo_array(with_sound_indices(sp.csc_array((values, indices, pointers), shape=(rows, columns))))
    # ANSYS marks a superelement as symmetric, and writes both triangles.
    is_whole = (matrix.row < matrix.col).any() and (matrix.row > matrix.col).any()
    matrix = matrix if is_whole else mirrored(matrix, _SYMMETRIES.get(kind[1], "general"))
    if counts[3] and load_line[0].upper().startswith("F") and (loads := int(load_line[1])):
        return WithLoad(matrix=sp.csr_array(matrix), rhs=section(3, rows * loads).reshape(loads, rows).T)
    return sp.csr_array(matrix)


def _numbers(lines: list[str], width: int) -> np.ndarray:
    """Fields may touch. But some programs write wider ones than they declare, and those are set apart by spaces."""
    words = " ".join(lines).split()
    if any(len(word) > width for word in words) and all(len(line.rstrip()) % width == 0 for line in lines):
        words = [line[k : k + width] for line in lines for k in range(0, len(line.rstrip()), width)]
    try:
        return np.array(FORTRAN_EXPONENT.sub("e", " ".join(words)).split(), dtype=float)
    except ValueError as error:
        raise PbmorError(f"it holds something other than a number ({error})") from None
