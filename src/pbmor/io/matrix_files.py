"""Matrix files of every kind, recognised by their content and not by their names."""

import gzip
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.files import check_size, decode, naming
from pbmor.io.matlab import read_matlab
from pbmor.io.tables import MAX_BYTES as MAX_TEXT_BYTES
from pbmor.io.tables import parse_table
from pbmor.system.transfer import MAX_ENTRIES

MAX_BYTES = 4_000_000_000
MAX_ROWS = 10_000_000


def read_matrices(path: Path) -> Any:
    """A dict of the file's variables, or the matrix itself if the file holds just one without a name."""
    with naming(path):
        check_size(path, MAX_BYTES)
        with path.open("rb") as file:
            head = file.read(8)
        if not head:
            raise PbmorError("the file is empty")
        try:
            if head.startswith(b"PK"):
                return _read_npz(path)
            if head.startswith(b"\x93NUMPY"):
                return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
            if head.startswith((b"MATLAB", b"\x89HDF")) or (path.suffix.lower() == ".mat" and b"\0" in head[:4]):
                return read_matlab(path)
            return _read_text(path, compressed=head.startswith(b"\x1f\x8b"))
        except PbmorError:
            raise
        except Exception as error:  # each library fails in its own way on a damaged file
            raise PbmorError(
                f"cannot read it; it may be truncated or damaged ({error or type(error).__name__})"
            ) from None


def _read_npz(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
            raise PbmorError(f"it unpacks to {size:,} bytes; the limit is {MAX_BYTES:,}")
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise PbmorError("this archive is not a .npz file; save a spreadsheet as CSV")
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            matrix = sp.load_npz(path)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return matrix
        return {name: _without_pickle(arrays, name) for name in arrays}


def _without_pickle(arrays: Any, name: str) -> np.ndarray:
    try:
        return arrays[name]
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise PbmorError(
            f"'{name}' is a pickled Python object, which is never loaded; for a sparse matrix use save_npz"
        ) from None


def _read_text(path: Path, *, compressed: bool) -> Any:
    if not compressed:
        check_size(path, MAX_TEXT_BYTES)
    with gzip.open(path) if compressed else path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise PbmorError(f"it unpacks to more than the limit of {MAX_TEXT_BYTES:,} bytes")
    text = decode(data).strip()
    if text[:14].lower() == "%%matrixmarket":
        return _matrix_market(text)
    if "# name:" in text[:1000]:
        raise PbmorError("this is Octave's text format; save it with 'save -v7'")
    values = parse_table(text).values
    if re.match(r"0[,;\t]1([,;\t][0-9]+)*\n.*\.", text) and (values[0] == np.arange(values.shape[1])).all():
        raise PbmorError("line 1 may be pandas' column numbers: save with header=False, or write 0.0 if it is data")
    return values


def _matrix_market(text: str) -> Any:
    """SciPy reads past a damaged number or a missing row in silence, so the numbers are checked first."""
    banner, _, body = text.partition("\n")
    banner, body = banner[14:].lower(), re.sub(r"(?m)^[ \t]*(%.*)?\n", "", body + "\n")
    body = re.sub(r"(?<=[0-9.])([dD](?=[-+]?[0-9])|(?=[-+][0-9]{3}\s))", "e", body)  # Fortran's exponents
    data = f"%%MatrixMarket{banner.replace('integer', 'real')}\n{re.sub(r'(?<![eE])[+]', '', body)}".encode()
    rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    if max(rows, columns) > MAX_ROWS or entries > MAX_ENTRIES:
        raise PbmorError(
            f"it declares {rows:,} x {columns:,} with {entries:,} entries; "
            f"the limits are {MAX_ROWS:,} rows and {MAX_ENTRIES:,} entries"
        )
    if layout == "array" and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    width = 2 * (layout == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)
    numbers = np.array(body.partition("\n")[2].split(), dtype=float)
    if numbers.size != entries * width:
        raise PbmorError(f"it declares {entries * width:,} numbers but holds {numbers.size:,}; it may be truncated")
    if (
        layout == "coordinate"
        and symmetry != "general"
        and {-1, 1} <= set(np.sign(numbers[::width] - numbers[1::width]))
    ):
        raise PbmorError(f"it is marked {symmetry} but lists entries of both triangles; mark it general")
    return scipy.io.mmread(io.BytesIO(data))
