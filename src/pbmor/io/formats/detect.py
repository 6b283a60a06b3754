"""Matrix files of every kind, recognised by their content and not by their names."""

import gzip
import re
from pathlib import Path

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import check_size, decode, naming
from pbmor.io.formats.abaqus_load import has_load_keyword, load_by_its_name, parse_load
from pbmor.io.formats.content import Variable
from pbmor.io.formats.entries import plain_numbers, table_or_entries
from pbmor.io.formats.foreign import refuse_by_content, refuse_by_name
from pbmor.io.formats.harwell_boeing import is_harwell_boeing, parse_harwell_boeing
from pbmor.io.formats.limits import MAX_BINARY_BYTES, MAX_TEXT_BYTES
from pbmor.io.formats.matlab import read_matlab
from pbmor.io.formats.matrix_market import parse_matrix_market
from pbmor.io.formats.numpy_files import read_npz
from pbmor.io.formats.octave import is_octave, parse_octave
from pbmor.io.formats.petsc import index_type, read_petsc


def read_matrices(path: Path) -> Variable:
    """A dict of the file's variables, or the matrix itself if the file holds just one without a name."""
    with naming(path):
        check_size(path, MAX_BINARY_BYTES)
        with path.open("rb") as file:
            head = file.read(1000)
        if not head:
            raise PbmorError("the file is empty")
        refuse_by_content(head)
        try:
            return _read(path, head)
        except PbmorError:
            refuse_by_name(path)
            raise
        except Exception as error:  # each library fails in its own way on a damaged file
            refuse_by_name(path)
            raise PbmorError(
                f"cannot read it; it may be truncated or damaged ({error or type(error).__name__})"
            ) from None


def _read(path: Path, head: bytes) -> Variable:
    if head.startswith(b"PK"):
        return read_npz(path)
    if head.startswith(b"\x93NUMPY"):
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    if index_type(head):
        return read_petsc(path)
    if head.startswith((b"MATLAB", b"\x89HDF")) or (path.suffix.lower() == ".mat" and b"\0" in head[:4]):
        return read_matlab(path)
    return _read_text(path, compressed=head.startswith(b"\x1f\x8b"))


def _read_text(path: Path, *, compressed: bool) -> Variable:
    if not compressed:
        check_size(path, MAX_TEXT_BYTES)
    with gzip.open(path) if compressed else path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise PbmorError(f"it unpacks to more than the limit of {MAX_TEXT_BYTES:,} bytes")
    text = decode(data).strip()
    if text[:14].lower() == "%%matrixmarket":
        return parse_matrix_market(text)
    if "%%matrixmarket" in text[:1000].lower():
        raise PbmorError("'%%MatrixMarket' must be the very start of the file: remove what stands before it")
    if is_octave(text):
        return parse_octave(text)
    if is_harwell_boeing(text):
        return parse_harwell_boeing(text)
    if has_load_keyword(text):
        return parse_load(text, path)
    values = plain_numbers(text)
    if values is None:
        from pbmor.io.formats.tables import parse_table  # Arrow is slow to import

        values = parse_table(text).values
    if re.match(r"0[,;\t]1([,;\t][0-9]+)*\n.*\.", text) and (values[0] == np.arange(values.shape[1])).all():
        raise PbmorError("line 1 may be pandas' column numbers: save with header=False, or write 0.0 if it is data")
    return load_by_its_name(values, path) or table_or_entries(values, path)
