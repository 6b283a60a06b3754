"""MATLAB files up to v7 as plain Python: structs are dicts, and cell and struct arrays are lists.

SciPy reads each variable on its own, so that one that it cannot read does not block the others.
"""

import io
import itertools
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
from pbmor.io.files import naming
from pbmor.io.formats.content import Unreadable, Variable, with_sound_indices
from pbmor.io.formats.limits import MAX_BINARY_BYTES, MAX_DEPTH, check_shape
from pbmor.io.formats.matlab_hdf5 import read_matlab_hdf5

_FILE_HEADER = 128  # bytes
_MATRIX, _COMPRESSED = 14, 15  # types of data elements
_HOLDERS = (1, 2, 3, 4)  # the classes of cells, structs, old objects and texts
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
            label = _label(start[:_LABEL_BYTES], order)
            if _class_number(start, order) in _HOLDERS and label.name and not label.object_class:
                with naming(label.name):
                    _check_counts(memoryview(_unpacked(content)[8:] if kind == _COMPRESSED else content), order)
            yield label, tag + content


def _unpacked(content: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(content, MAX_BINARY_BYTES)
    if unpacker.unconsumed_tail:
        raise PbmorError(f"it unpacks to more than the limit of {MAX_BINARY_BYTES:,} bytes")
    return data


def _check_counts(data: memoryview, order: str, depth: int = 0) -> None:
    """SciPy would make as many cells or letters as a variable claims, and follow them to any depth."""
    if not data or _class_number(data, order) not in _HOLDERS:
        return
    if depth > MAX_DEPTH:
        raise PbmorError(f"it is nested more than {MAX_DEPTH} deep")
    _, (_, dimensions), *others = _fields(data, order)
    count = math.prod(map(abs, np.frombuffer(dimensions, f"{order}i4").tolist()))
    if count > len(data):
        raise PbmorError(f"it declares {count:,} entries, but does not hold so many")
    for kind, content in others:
        if kind == _MATRIX:
            _check_counts(content, order, depth + 1)


def _class_number(data: bytes | memoryview, order: str) -> int:
    return struct.unpack_from(f"{order}I", data, 8)[0] & 0xFF


def _label(data: bytes, order: str) -> _Label:
    matlab_class = _class_number(data, order)
    texts = (bytes(content).decode("latin-1") for _, content in _fields(memoryview(data), order))
    if matlab_class == _OPAQUE:  # it has no shape, and the name of its type system before that of its class
        _, name, _, kind = itertools.islice(texts, 4)
        return _Label(name=name, object_class=kind)
    _, _, name = itertools.islice(texts, 3)
    return _Label(name=name, object_class=next(texts) if matlab_class == _OBJECT else None)


def _fields(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the content of each."""
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # up to four bytes are packed into the tag itself
            yield kind & 0xFFFF, data[start + 4 : start + 4 + (kind >> 16)]
            start += 8
        else:
            yield kind, data[start + 8 : start + 8 + size]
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
        check_shape(value.shape)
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
