"""The named matrices that a model description can refer to."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.syntax import NAME
from pbmor.io.files import naming
from pbmor.io.formats.content import Unreadable, Variable, WithLoad, is_empty
from pbmor.io.formats.detect import read_matrices
from pbmor.io.formats.entries import Entries, Format, aligned
from pbmor.linalg.arrays import Matrix
from pbmor.system.terms.table import NAME_OF_A_MATRIX

# A variable, a field, a cell or a struct array's element, as in sys.A{1} or sys(2).A, and perhaps a transpose.
REFERENCE = rf"{NAME}(?:(?:\([0-9]+\))?\.{NAME}|\{{[0-9]+\}})*(?:\.?')?"


def is_matrix(value: object) -> TypeGuard[Matrix]:
    return sp.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")


class Variables(Mapping[str, Variable]):
    """Looks up references such as sys.A{1} or B.T. Case matters only where two names differ by nothing else."""

    def __init__(self, values: Mapping[str, Variable]) -> None:
        self._values = dict(values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, reference: str) -> Variable:
        value: Variable = self._values
        for index, name in re.findall(rf"[{{(]([0-9]+)[}})]|({NAME}|')", reference):
            value = _element(value, int(index), reference) if index else _field(value, name, reference)
        return value

    def __contains__(self, reference: object) -> bool:
        """Whether its first name is known. A slip further on is better explained by looking it up."""
        first = re.match(NAME, str(reference))
        return first is not None and _spelling(first[0], self._values) is not None

    def holds(self, name: str) -> bool:
        return name in self and not is_empty(self[name])

    def listed(self) -> str:
        """For a message about what is missing. It may be inside a variable that cannot be read."""
        unreadable = [f"{name} {value.why}" for name, value in self._values.items() if isinstance(value, Unreadable)]
        return "; ".join([f"the variables are {', '.join(self) or 'none'}", *unreadable[:3]])


def located(name: str, folder: Path) -> Path:
    """Relative to the folder, forgiving Windows separators and either Unicode form of an accent."""
    spellings = [name, *(unicodedata.normalize(form, name).replace("\\", "/") for form in ("NFC", "NFD"))]
    paths = [folder / Path(spelling).expanduser() for spelling in spellings]
    return next((path for path in paths if path.exists()), paths[0])


def split_source(source: str, folder: Path) -> tuple[Path, str | None]:
    """ "model.mat:sys.A{1}" is a file and a reference into it."""
    file, _, reference = source.rpartition(":")
    if file and not located(source, folder).exists() and re.fullmatch(REFERENCE, reference.strip()):
        return located(file.strip(), folder), reference.strip()
    return located(source, folder), None


def read_variables(
    sources: str | list[str] | Mapping[str, str], folder: Path, formats: Format | Mapping[str, Format] | None = None
) -> Variables:
    """Every variable of one or more files, or a map from names to files and references.

    `formats` says how to read text that may list a sparse matrix's entries: all of it, or by file or variable.
    """
    values = _read_sources(sources, folder)
    lists = {name: value for name, value in values.items() if isinstance(value, Entries)}
    if isinstance(formats, Mapping):
        files = [file.name for file in files_of(sources, folder)]
        for key, stated in formats.items():
            if key not in values and Path(key).name not in files:
                raise PbmorError(f"format: there is no '{key}'; {suggestion(key, [*values, *files])}")
            names = [name for name, one in lists.items() if key == name or Path(key).name == one.file.name]
            if stated != "table" and not names:
                raise PbmorError(f"format: {key} is not a list of rows, columns and values")
            lists |= {name: replace(lists[name], stated=stated) for name in names}
    elif formats:
        lists = {name: replace(one, stated=formats) for name, one in lists.items()}
    return Variables(values | dict(zip(lists, aligned(list(lists.values())), strict=True)))


def _listed(sources: str | list[str] | Mapping[str, str]) -> list[str]:
    return (
        [sources] if isinstance(sources, str) else list(sources.values() if isinstance(sources, Mapping) else sources)
    )


def files_of(sources: str | list[str] | Mapping[str, str], folder: Path) -> list[Path]:
    return list(dict.fromkeys(split_source(source, folder)[0] for source in _listed(sources)))


def _read_sources(sources: str | list[str] | Mapping[str, str], folder: Path) -> dict[str, Variable]:
    contents: dict[Path, Variable] = {}

    def read(source: str) -> tuple[Path, Variable]:
        path, reference = split_source(source, folder)
        if path not in contents:
            contents[path] = read_matrices(path)
        content = contents[path]
        if not reference:
            return path, content
        if isinstance(content, WithLoad) and reference == "rhs":
            return path, content.rhs
        if not isinstance(content, dict):
            raise PbmorError(f"{path} holds one unnamed matrix: leave out ':{reference}'")
        with naming(path):
            return path, Variables(content)[reference]

    values = {}
    if isinstance(sources, Mapping):
        for name, source in sources.items():
            with naming(name):
                path, value = read(source)
                values[name] = (
                    _chosen(value, name, path) if value is contents[path] and isinstance(value, dict) else value
                )
        return values
    for path, value in map(read, _listed(sources)):
        found = value if isinstance(value, dict) else {_name_from_file(path): value}
        twice = found.keys() & values.keys()
        if twice:
            raise PbmorError(f"'{min(twice)}' is in {path} and in an earlier file; name each matrix in a map")
        values |= found
    return values


def _chosen(variables: dict[str, Variable], name: str, path: Path) -> Variable:
    spelling = next(iter(variables)) if len(variables) == 1 else _spelling(name, variables)
    if spelling is None:
        raise PbmorError(f"{path} holds {', '.join(variables)}: say which, as in '{path.name}:NAME'")
    return variables[spelling]


def _name_from_file(path: Path) -> str:
    """A for model.A, model.A.gz and A.mtx."""
    parts = path.name.removesuffix(".gz").split(".")
    return (
        parts[-1]
        if re.fullmatch(f"({NAME_OF_A_MATRIX})[0-9]*", parts[-1], re.IGNORECASE)
        else parts[-2 if len(parts) > 1 else 0]
    )


def _spelling(name: str, names: Mapping[str, Variable]) -> str | None:
    matches = [name] if name in names else [known for known in names if known.lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def _field(value: Variable, name: str, reference: str) -> Variable:
    if isinstance(value, Unreadable):
        raise PbmorError(f"'{reference}': what stands before '{name}' {value.why}")
    if isinstance(value, dict):
        spelling = _spelling(name, value)
        if spelling is None:
            raise PbmorError(f"'{reference}': there is no '{name}'; {suggestion(name, value)}")
        return value[spelling]
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, WithLoad):
        return value.rhs if name == "rhs" else _field(value.matrix, name, reference)
    if name == "rhs" and is_matrix(value):
        raise PbmorError(f"'{reference}': the file holds no right-hand side in full storage")
    if name in ("T", "'") and (is_matrix(value) or isinstance(value, Entries)):
        return value.T
    raise PbmorError(f"'{reference}': what stands before '{name}' is not a struct")


def _element(value: Variable, index: int, reference: str) -> Variable:
    if isinstance(value, Unreadable):
        raise PbmorError(f"'{reference}': it {value.why}")
    if isinstance(value, dict) and index == 1:  # a struct array of one
        return value
    if not isinstance(value, list):
        raise PbmorError(f"'{reference}': only a cell or struct array can be indexed")
    if not 1 <= index <= len(value):
        raise PbmorError(f"'{reference}': the cells are numbered 1 to {len(value)}")
    return value[index - 1]
