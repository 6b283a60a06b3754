"""The load vectors that Abaqus writes beside its matrices: node, dof, value; or row, value."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.formats.entries import Entries, Shape, label_keys
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.linalg.arrays import Matrix

_LOAD_FILE = re.compile(r".*LOAD[0-9]+\.mtx(\.gz)?", re.IGNORECASE)
_KEYWORD = re.compile(r"(?im)^[ \t]*\*C(?:LOAD|FLUX)\b(.*)$")


@dataclass(frozen=True, eq=False)
class Load(Entries):
    """It gives a column for each load case, once the model's numbering is known."""

    cases: np.ndarray = field(kw_only=True)  # (lines,), from 0
    is_certain: bool = field(kw_only=True)  # else only its name says so, and it may be a plain list of entries

    @property
    def has_diagonal(self) -> bool:
        return False

    @property
    def pairs(self) -> np.ndarray:
        return self.table[:, [0, -2]].astype(np.int64)

    def numbered_by(self, labels: np.ndarray) -> "Load":
        return replace(self, labels=labels)

    def as_matrix(self, wanted: Shape, *, is_square: bool, is_symmetric: bool) -> Matrix:
        is_plain = not self.is_certain and (self.stated == "triplets" or self.labels is None)
        if self.is_transposed or self.stated == "table" or is_plain:
            return super().as_matrix(wanted, is_square=is_square, is_symmetric=is_symmetric)
        rows = self._rows()
        size = wanted[0] or self.size
        if rows.max() >= size:
            raise PbmorError(f"{self.file.name} has a load in row {rows.max() + 1}, but there are {size} rows")
        loads = np.zeros((size, self.cases.max() + 1))
        np.add.at(loads, (rows, self.cases), self.table[:, -1])
        return loads

    def _rows(self) -> np.ndarray:
        if (self.table.shape[1] == 2) != (self.labels is None):
            raise PbmorError(
                f"one of {self.file.name} and the matrices goes by nodes, and one by rows: export all in one FORMAT"
            )
        if self.labels is None:
            return self.pairs[:, 0] - 1
        known = label_keys(self.labels)
        own = label_keys(self.pairs)
        strays = self.pairs[~np.isin(own, known)]
        if strays.size:
            raise PbmorError(f"{self.file.name} loads node {strays[0, 0]}, dof {strays[0, 1]}, which no matrix has")
        return np.searchsorted(known, own)


def has_load_keyword(text: str) -> bool:
    return text.startswith("*") and bool(_KEYWORD.search(text))


def parse_load(text: str, file: Path) -> Load:
    """Each *CLOAD block is one load case."""
    pieces = _KEYWORD.split(text)
    tables = []
    for options, block in zip(pieces[1::2], pieces[2::2], strict=True):
        lines = [line.replace(",", " ").split() for line in block.splitlines() if line.strip()[:1] not in ("", "*")]
        if any(len(line) != len(lines[0]) for line in lines):
            raise PbmorError("its lines must all hold a node, a dof and a value, or all a row and a value")
        table = np.array([[float(word.upper().replace("D", "E")) for word in line] for line in lines])
        if "IMAG" not in options.upper() and lines:
            tables.append(table)
        elif lines and table[:, -1].any():
            raise PbmorError("the load has an imaginary part, and models are real")
    if not (tables and _could_be_a_load(table := np.vstack(tables))):
        raise PbmorError("expected loads under *CLOAD, each as node, dof, value or as row, value")
    cases = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    return Load(table=table, file=file, cases=cases, is_certain=True)


def load_by_its_name(table: np.ndarray, file: Path) -> Load | None:
    """Recognise a load whose keyword lines were removed."""
    if not (_LOAD_FILE.fullmatch(file.name) and _could_be_a_load(table)):
        return None
    is_certain = table.shape[1] == 2 or table[:, 0].min() < 0
    return Load(table=table, file=file, cases=np.zeros(len(table), int), is_certain=bool(is_certain))


def _could_be_a_load(table: np.ndarray) -> bool:
    """Only the nodes that Abaqus adds inside elements are negative."""
    indices = table[:, :-1]
    are_whole = (indices == np.round(indices)).all() and (np.abs(indices) < 2**40).all()
    return bool(table.shape[1] in (2, 3) and are_whole and ((indices[:, -1] >= 1) & (indices[:, -1] <= MAX_ROWS)).all())
