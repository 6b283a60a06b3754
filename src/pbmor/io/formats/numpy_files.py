"""NumPy's .npz archives, and SciPy's sparse matrices inside them."""

import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Variable
from pbmor.io.formats.limits import MAX_BINARY_BYTES


def read_npz(path: Path) -> Variable:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BINARY_BYTES:
            raise PbmorError(f"it unpacks to {size:,} bytes; the limit is {MAX_BINARY_BYTES:,}")
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise PbmorError("this archive is not a .npz file; save a spreadsheet as CSV")
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            matrix = sp.load_npz(path)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return matrix
        return {name: _without_pickle(arrays, name) for name in arrays}


def _without_pickle(arrays: np.lib.npyio.NpzFile, name: str) -> np.ndarray:
    try:
        return arrays[name]
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise PbmorError(
            f"'{name}' is a pickled Python object, which is never loaded; for a sparse matrix use save_npz"
        ) from None
