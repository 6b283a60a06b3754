"""Matrix Market text. SciPy's reader passes over too much in silence, and some headers crash it."""

import io
import re
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.clocks.text import NUMBER
from pbmor.errors import PbmorError
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix

_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])([dD](?=[-+]?[0-9])|(?=[-+][0-9]{3}(\s|$)))")  # 1.0D+00, 1.0-100
_CONTENT = re.compile(r"(?m)^[ \t]*([^%\s][^%\n]*)")  # a line that is not empty, up to any comment


class _Header(NamedTuple):
    is_array: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int

    @property
    def width(self) -> int:
        """Numbers per line."""
        return _VALUES_PER_ENTRY[self.field] + (0 if self.is_array else 2)


def parse_matrix_market(text: str) -> Matrix:
    sizes = _CONTENT.search(text)
    if sizes is None:
        raise PbmorError("the line with the matrix's size is missing; the file may be truncated")
    header = _header(text.partition("\n")[0], sizes[1])
    table = _table(text, sizes.end(), header)
    values = np.ones(len(table)) if header.field == "pattern" else table[:, -1]
    if header.field == "complex":
        values = table[:, -2] + 1j * table[:, -1]
    if header.is_array and header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    if header.is_array:  # the lower triangle, by columns
        columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    else:
        rows, columns = _indices(table[:, :2], header, text)
    matrix = mirrored(sp.coo_array((values, (rows, columns)), shape=header.shape), header.symmetry)
    return matrix.toarray() if header.is_array else matrix


def _header(banner: str, sizes: str) -> _Header:
    match banner.lower().split():
        case ["%%matrixmarket", "matrix", "array" | "coordinate" as layout, field, symmetry, *_] if (
            field in _VALUES_PER_ENTRY and symmetry in _SYMMETRIES and (layout, field) != ("array", "pattern")
        ):
            is_array = layout == "array"
        case _:
            raise PbmorError(f"line 1 should read like '%%MatrixMarket matrix coordinate real general': {banner:.80}")
    words = sizes.split()
    if len(words) != (2 if is_array else 3) or not all(re.fullmatch(r"\+?[0-9]{1,18}", word) for word in words):
        wanted = "rows and columns" if is_array else "rows, columns and entries"
        raise PbmorError(f"expected the numbers of {wanted}, not '{sizes:.60}'; the file may be truncated")
    rows, columns, *listed = map(int, words)
    if symmetry != "general" and rows != columns:
        raise PbmorError(f"it is marked {symmetry}, but is {rows} x {columns}")
    entries = rows * columns if is_array else listed[0]
    is_quadratic_term = columns == rows**2 and symmetry == "general"
    if rows > MAX_ROWS or (columns > MAX_ROWS and not is_quadratic_term) or entries > MAX_ENTRIES:
        raise PbmorError(
            f"it declares {rows:,} x {columns:,} with {entries:,} entries; "
            f"the limits are {MAX_ROWS:,} rows and {MAX_ENTRIES:,} entries"
        )
    if is_array and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    return _Header(is_array=is_array, field=field, symmetry=symmetry, shape=(rows, columns), entries=entries)


def _table(text: str, start: int, header: _Header) -> np.ndarray:
    """Shape (entries, width). An entry is a line: were several allowed on one, rows and columns could be swapped."""
    body = text[start:]
    if header.is_array and 1 in header.shape and header.width == 1:  # but a vector has only one order
        body = re.sub(r"%.*", "", body).replace(" ", "\n").replace("\t", "\n")
    table = _numbers(body, header.width)
    if table is None:
        table = _numbers(FORTRAN_EXPONENT.sub("e", body), header.width)
    if table is None:
        raise _first_bad_line(text, start, header.width)
    if len(table) != header.entries:
        declared = header.entries * header.width
        raise PbmorError(f"it declares {declared:,} numbers but holds {table.size:,}; it may be truncated")
    return table


def _numbers(body: str, width: int) -> np.ndarray | None:
    if not _CONTENT.search(body):
        return np.empty((0, width))
    try:
        table = np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == width else None


def _first_bad_line(text: str, start: int, width: int) -> PbmorError:
    for line in _CONTENT.finditer(text, start):
        words = FORTRAN_EXPONENT.sub("e", line[1]).split()
        if len(words) != width or not all(NUMBER.fullmatch(word) and "," not in word for word in words):
            number = text.count("\n", 0, line.start()) + 1
            return PbmorError(
                f"line {number}: expected one entry of {width} number(s), not '{line[1]:.60}'; "
                "the file may be truncated or damaged"
            )
    return PbmorError("its entries are not plain numbers")


def _indices(given: np.ndarray, header: _Header, text: str) -> np.ndarray:
    """Shape (2, entries), from 0."""
    is_valid = ((given >= 1) & (given <= header.shape) & (given == np.floor(given))).all(axis=1)
    if not is_valid.all():
        line = next(islice(_CONTENT.finditer(text), int(is_valid.argmin()) + 1, None))
        number = text.count("\n", 0, line.start()) + 1
        raise PbmorError(
            f"line {number}: '{line[1]:.60}' is not an entry of a {header.shape[0]} x {header.shape[1]} matrix, "
            "whose rows and columns count from 1"
        )
    return given.T.astype(np.int64) - 1


def mirrored(half: sp.coo_array, symmetry: str) -> sp.coo_array:
    if symmetry == "general":
        return half
    if (half.row < half.col).any() and (half.row > half.col).any():
        raise PbmorError(f"it is marked {symmetry} but lists entries of both triangles; mark it general")
    if symmetry == "skew-symmetric" and half.diagonal().any():
        raise PbmorError("it is marked skew-symmetric but has entries on its diagonal")
    other = (sp.tril(half, -1) + sp.triu(half, 1)).T
    return sp.coo_array(half + {"symmetric": other, "skew-symmetric": -other, "hermitian": other.conj()}[symmetry])
