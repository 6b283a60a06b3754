"""MATLAB v7.3 files, which are HDF5. MATLAB stores arrays by columns, so HDF5 shows them with their axes reversed."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Unreadable, Variable, with_sound_indices
from pbmor.io.formats.limits import check_shape
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix

if TYPE_CHECKING:
    import h5py

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MOST_UNSTORED = 10**6  # entries of a dataset that was never written, and reads as zeros
_MAX_DEPTH = 20  # references may form a loop


def read_matlab_hdf5(path: Path) -> dict[str, Variable]:
    import h5py

    with h5py.File(path, "r") as root:
        return {name: _guarded(root[name], 0) for name in _members(root)}


def _guarded(node: "h5py.HLObject", depth: int) -> Variable:
    try:
        return _value(node, depth) if depth <= _MAX_DEPTH else Unreadable("is nested too deeply")
    except PbmorError as error:
        return Unreadable(str(error))
    except (OSError, KeyError, ValueError, TypeError) as error:
        return Unreadable(f"cannot be read ({error})")


def _value(node: "h5py.HLObject", depth: int) -> Variable:
    import h5py

    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind not in {"", "struct", "cell", "char", "canonical empty", *_NUMERIC}:
        return Unreadable.matlab_object(kind)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node)
    if isinstance(node, h5py.Group):
        return _struct(node, depth)
    if node.attrs.get("MATLAB_empty", 0):
        return np.zeros((0, 0))
    if h5py.check_dtype(ref=node.dtype):
        return [_guarded(node.file[reference], depth + 1) for reference in _numbers(node).ravel()]
    if kind == "char":
        return _numbers(node).astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    if not kind:
        raise PbmorError("was not written by MATLAB, so it is unclear which axis holds its rows")
    return _numbers(node).T


def _struct(group: "h5py.Group", depth: int) -> Variable:
    """In a struct array, each field is a list of references that, unlike a cell array, has no class."""
    fields = {name: _guarded(group[name], depth + 1) for name in _members(group)}
    columns = [
        value for name, value in fields.items() if isinstance(value, list) and "MATLAB_class" not in group[name].attrs
    ]
    if not columns or len(columns) < len(fields):
        return fields
    structs: list[Variable] = [dict(zip(fields, values, strict=True)) for values in zip(*columns, strict=True)]
    return structs[0] if len(structs) == 1 else structs


def _members(group: "h5py.Group") -> list[str]:
    """Links could lead into other files."""
    import h5py

    return [name for name in group if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)]


def _sparse(group: "h5py.Group") -> Matrix:
    starts = _numbers(group["jc"]).ravel().astype(np.int64)
    rows = np.empty(0, np.int64)
    values = np.empty(0)
    if "ir" in group:
        rows = _numbers(group["ir"]).ravel().astype(np.int64)
        values = _numbers(group["data"]).ravel()
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    check_shape(shape)
    return with_sound_indices(sp.csc_array((values, rows, starts), shape=shape))


def _numbers(dataset: "h5py.Dataset") -> np.ndarray:
    if dataset.size > MAX_ENTRIES:
        raise PbmorError(f"has {dataset.size:,} entries; the limit is {MAX_ENTRIES:,}")
    if dataset.size > _MOST_UNSTORED and not dataset.id.get_storage_size():
        raise PbmorError(f"declares {dataset.size:,} entries, but holds none")
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
