"""The text that Octave's `save` writes by default."""

import re

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Unreadable, Variable
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.linalg.arrays import MAX_ENTRIES

_START = re.compile(r"(?m)^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$")
_KEY = re.compile(r"(?m)^[#%] (\w+): *(.*)$")
_COMMENT = re.compile(r"(?m)^[#%].*")
_COMPLEX = re.compile(r"\(([^,]+),([^)]+)\)")


def is_octave(text: str) -> bool:
    return bool(_START.search(text[:1000]))


def parse_octave(text: str) -> dict[str, Variable]:
    _, *pieces = _START.split(text)
    records = list(zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True))[::-1]
    variables = {}
    while records:
        name, value = _next_variable(records)
        variables[name] = value
    return variables


def _next_variable(records: list[tuple[str, str, str]]) -> tuple[str, Variable]:
    """The members of a struct or a cell array are the records that follow it."""
    if not records:
        raise PbmorError("it ends in the middle of a struct or a cell array; it may be truncated")
    name, kind, body = (part.strip() for part in records.pop())
    keys = dict(_KEY.findall(body))
    content = _COMMENT.sub("", body)
    if kind == "cell":
        return name, [_next_variable(records)[1] for _ in range(int(np.prod(_shape(keys, content.split()))))]
    if kind in ("scalar struct", "struct", "class"):
        fields = dict(_next_variable(records) for _ in range(int(keys["length"])))
        if kind == "class":
            return name, Unreadable.matlab_object(keys["classname"])
        return name, fields if kind == "scalar struct" else _struct_array(fields)
    if kind == "lazy_index":  # as from find
        return name, _next_variable(records)[1]
    if kind == "function handle":
        for _ in range(int(keys.get("length", 0))):  # what it has captured
            _next_variable(records)
    if kind.endswith("string"):
        return name, content.strip()
    if not re.search("matrix|scalar|bool|range", kind) or kind.startswith("permutation"):
        return name, Unreadable(f"is an Octave {kind}: save it as a plain matrix")
    try:
        return name, _numbers(kind, keys, content)
    except (ValueError, KeyError):
        raise PbmorError(
            f"the variable {name} does not hold the numbers that it declares; it may be truncated"
        ) from None


def _struct_array(fields: dict[str, Variable]) -> Variable:
    columns = [cells if isinstance(cells, list) else [cells] for cells in fields.values()]
    structs: list[Variable] = [dict(zip(fields, entry, strict=True)) for entry in zip(*columns, strict=True)]
    return structs[0] if len(structs) == 1 else structs


def _shape(keys: dict[str, str], words: list[str]) -> tuple[int, ...]:
    if "ndims" in keys:
        return tuple(map(int, words[: int(keys["ndims"])]))
    return int(keys.get("rows", 1)), int(keys.get("columns", 1))


def _numbers(kind: str, keys: dict[str, str], content: str) -> Variable:
    words = _COMPLEX.sub(lambda parts: str(complex(float(parts[1]), float(parts[2]))), content).split()
    shape = _shape(keys, words)
    words = words[int(keys.get("ndims", 0)) :]
    if max(shape) > MAX_ROWS:
        raise PbmorError(f"it declares a matrix of shape {shape}; the limit is {MAX_ROWS:,} rows")
    values = np.array(
        ["nan" if word == "NA" else word for word in words], dtype=complex if "complex" in kind else float
    )
    if "range" in kind:
        first, last, step = values[:3]
        count = max(0, int((last - first) / step + 1 + 1e-10))
        return first + step * np.arange(count)[None] if count <= MAX_ENTRIES else Unreadable("is too long a range")
    if "sparse" in kind:
        rows, columns, entries = values.reshape(int(keys["nnz"]), 3).T
        return sp.csr_array((entries, (rows.real.astype(int) - 1, columns.real.astype(int) - 1)), shape=shape)
    if "diagonal" in kind:
        return sp.diags_array(values.reshape(min(shape)), shape=shape, format="csr")
    return values.reshape(shape, order="F" if "ndims" in keys else "C")
