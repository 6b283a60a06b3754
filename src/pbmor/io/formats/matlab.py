"""MATLAB files from v4 to v7.3 as plain Python: structs are dicts, cell arrays lists, and anything opaque is None."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.io
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Variable
from pbmor.linalg.arrays import MAX_ENTRIES

if TYPE_CHECKING:
    import h5py

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MAX_DEPTH = 20


def read_matlab(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        import h5py

        with h5py.File(path, "r") as root:
            return cast("dict[str, Variable]", _from_hdf5(root, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy remarks on the objects that are skipped here
        variables = scipy.io.loadmat(path, appendmat=False)
    return {name: _from_classic(value) for name, value in variables.items() if not name.startswith("__")}


def _from_classic(value: Any) -> Variable:
    if sp.issparse(value):
        return _sound(sp.csc_array(value))
    if type(value) is not np.ndarray:  # function handles and objects are subclasses
        return None
    if value.dtype.names:
        structs = [{name: _from_classic(entry[name]) for name in value.dtype.names} for entry in value.ravel(order="F")]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype == object:
        return [_from_classic(entry) for entry in value.ravel(order="F")]
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def _from_hdf5(node: "h5py.HLObject", depth: int) -> Variable:
    """MATLAB stores arrays by columns, so HDF5 shows them with their axes reversed."""
    import h5py

    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if depth > _MAX_DEPTH:
        return None
    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()].ravel().astype(np.int64)
        rows, values = (
            (node["ir"][()].ravel().astype(np.int64), _numbers(node["data"]).ravel()) if "ir" in node else ([], [])
        )
        return _sound(sp.csc_array((values, rows, starts), shape=(int(node.attrs["MATLAB_sparse"]), len(starts) - 1)))
    if isinstance(node, h5py.Group):
        members = [
            name
            for name in node
            if not name.startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink)
        ]
        return {name: _from_hdf5(node[name], depth + 1) for name in members} if kind in ("", "struct") else None
    if node.attrs.get("MATLAB_empty", 0):
        return np.zeros((0, 0))
    if h5py.check_dtype(ref=node.dtype):
        return [_from_hdf5(node.file[reference], depth + 1) for reference in node[()].ravel()]
    if kind == "char":
        return "".join(map(chr, node[()].ravel()))
    if not kind:
        raise PbmorError(f"'{node.name}' was not written by MATLAB, so it is unclear which axis holds its rows")
    return _numbers(node).T if kind in _NUMERIC else None


def _numbers(dataset: "h5py.Dataset") -> np.ndarray:
    if dataset.size > MAX_ENTRIES:
        raise PbmorError(f"'{dataset.name}' has {dataset.size:,} entries; the limit is {MAX_ENTRIES:,}")
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sound(matrix: sp.csc_array) -> sp.csc_array:
    matrix.check_format(full_check=True)  # damaged indices would crash the sparse routines
    return matrix
