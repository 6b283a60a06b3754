"""NumPy's .npz archives, and SciPy's sparse matrices inside them."""

import math
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Variable
from pbmor.io.formats.limits import MAX_BINARY_BYTES, check_shape


def read_npz(path: Path) -> Variable:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BINARY_BYTES:
            raise PbmorError(f"it unpacks to {size:,} bytes; the limit is {MAX_BINARY_BYTES:,}")
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise PbmorError("this archive is not a .npz file; save a spreadsheet as CSV")
        for member in archive.infolist():
            _check_header(archive, member)
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            check_shape(arrays["shape"])
            matrix = sp.load_npz(path)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return matrix
        return {name: _without_pickle(arrays, name) for name in arrays}


def _check_header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """NumPy would allocate what the header claims before it finds that the numbers are missing."""
    with archive.open(member) as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
        raise PbmorError(f"'{member.filename[:-4]}' declares the shape {shape}, but does not hold so many entries")


def _without_pickle(arrays: np.lib.npyio.NpzFile, name: str) -> np.ndarray:
    try:
        return arrays[name]
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise PbmorError(
            f"'{name}' is a pickled Python object, which is never loaded; for a sparse matrix use save_npz"
        ) from None
