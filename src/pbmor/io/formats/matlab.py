"""MATLAB files up to v7 as plain Python: structs are dicts, and cell and struct arrays are lists.

SciPy reads each variable on its own, so that one that it cannot read does not block the others.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Unreadable, Variable, with_sound_indices
from pbmor.io.formats.matlab_hdf5 import read_matlab_hdf5

_FILE_HEADER = 128  # bytes
_COMPRESSED = 15  # the type of a data element
_OBJECT = 3  # the class of old MATLAB objects
_OPAQUE = 17  # that of new ones
_LABEL_BYTES = 1024  # hold a variable's flags, shape, name and class name


class _Label(NamedTuple):
    name: str
    object_class: str | None


def read_matlab(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return read_matlab_hdf5(path)
    if b"\0" in head[:4]:  # v4 holds plain matrices only
        return _loaded(path.read_bytes())
    variables: dict[str, Variable] = {}
    for label, element in _elements(path):
        if label.object_class:
            variables[label.name] = Unreadable.matlab_object(label.object_class)
        elif label.name:  # the one without a name holds the insides of objects
            try:
                variables |= _loaded(head[:_FILE_HEADER] + element)
            except MemoryError:
                raise
            except Exception as error:  # SciPy fails in many ways
                variables[label.name] = Unreadable(f"cannot be read ({error or type(error).__name__})")
    return variables


def _elements(path: Path) -> Iterator[tuple[_Label, bytes]]:
    """Damage that hides a variable's name spoils the whole file: the lost one might be E."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}[file.read(_FILE_HEADER)[-2:]]
        while tag := file.read(8):
            kind, size = struct.unpack(f"{order}II", tag)
            content = file.read(size)
            if len(content) < size:
                raise PbmorError("it ends in the middle of a variable; it may be truncated")
            start = zlib.decompressobj().decompress(content, _LABEL_BYTES)[8:] if kind == _COMPRESSED else content
            yield _label(start[:_LABEL_BYTES], order), tag + content


def _label(data: bytes, order: str) -> _Label:
    fields = _fields(data, order)
    matlab_class = struct.unpack_from(f"{order}I", next(fields))[0] & 0xFF
    if matlab_class == _OPAQUE:  # it has no shape, and the name of its type system before that of its class
        name, _, kind = (next(fields).decode("latin-1") for _ in range(3))
        return _Label(name=name, object_class=kind)
    _, name = (next(fields).decode("latin-1") for _ in range(2))
    return _Label(name=name, object_class=next(fields).decode("latin-1") if matlab_class == _OBJECT else None)


def _fields(data: bytes, order: str) -> Iterator[bytes]:
    start = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # up to four bytes are packed into the tag itself
            yield data[start + 4 : start + 4 + (kind >> 16)]
            start += 8
        else:
            yield data[start + 8 : start + 8 + size]
            start += 8 + math.ceil(size / 8) * 8


def _loaded(data: bytes) -> dict[str, Variable]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy remarks on objects
        variables = scipy.io.loadmat(io.BytesIO(data))
    for value in variables.values():
        if isinstance(value, str) and value.startswith("Read error"):
            raise ValueError(value)
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Variable:
    if sp.issparse(value):
        return with_sound_indices(sp.csc_array(value))
    if type(value) is not np.ndarray:  # function handles and objects are subclasses
        return Unreadable.matlab_object(_class_of(value))
    if value.dtype.names:
        structs: list[Variable] = [
            {name: _plain(entry[name]) for name in value.dtype.names} for entry in value.ravel(order="F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype == object:
        return [_plain(entry) for entry in value.ravel(order="F")]
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def _class_of(value: Any) -> str:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        names = value.dtype.names or ()
        kind = value["_Class" if "_Class" in names else "s2"][0]
        return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    return getattr(value, "classname", "function_handle" if value is not None else "struct")
