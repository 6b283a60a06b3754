"""Sparse matrices as plain lists of entries: row, column, value; or Abaqus' node, dof, node, dof, value.

Such a file states neither its size nor its symmetry, and could be a table. That is settled once its role is known.
"""

import io
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, warn
from pbmor.io.formats.limits import MAX_ROWS
from pbmor.linalg.arrays import Matrix

Format = Literal["table", "triplets", "symmetric"]
Shape = tuple[int | None, int | None]  # None where any size fits

_HALVED_FILE = re.compile(r".*(\.(sti|mas|dam)|(STIF|MASS|DMP[VS])[0-9]+\.mtx)(\.gz)?", re.IGNORECASE)
_PLAIN_LINE = re.compile(r"\s*-?[0-9]+(\s*,\s*|\s+)[0-9]+(\s*,\s*|\s+)[-+.0-9]")
_MOST_DOFS = 99  # of one node


@dataclass(frozen=True, eq=False)
class Entries:
    table: np.ndarray  # (lines, 3 or 5)
    file: Path
    stated: Format | None = None
    labels: np.ndarray | None = None  # (unknowns, 2): the node and dof of each row, for five columns
    first: int = 1  # of the rows, in all files that are read together
    size: int = 0  # the largest of all such files that are read together
    is_transposed: bool = False

    @property
    def T(self) -> "Entries":
        return replace(self, is_transposed=not self.is_transposed)

    @property
    def own_labels(self) -> np.ndarray:
        return self.table[:, :4].astype(np.int64).reshape(-1, 2)

    def positions(self) -> np.ndarray:
        """Shape (2, entries), from 0."""
        if self.table.shape[1] == 3:
            indices = self.table[:, :2].T.astype(np.int64)
            return indices - min(self.first, indices.min())
        known = self.own_labels if self.labels is None else self.labels
        return np.searchsorted(np.unique(_keys(known)), _keys(self.own_labels)).reshape(-1, 2).T

    def as_matrix(self, wanted: Shape, *, is_square: bool, is_symmetric: bool) -> Matrix:
        """For a term of that shape. With `is_symmetric`, one triangle stands for both."""
        if self.is_transposed:
            return self.T.as_matrix(wanted[::-1], is_square=is_square, is_symmetric=is_symmetric).T
        rows, columns = positions = self.positions()
        extent = tuple(positions.max(axis=1) + 1)
        size = max(*extent, self.size)
        shape = (wanted[0] or size,) * 2 if is_square else (wanted[0] or extent[0], wanted[1] or extent[1])
        list_fits = extent[0] <= shape[0] and extent[1] <= shape[1]
        readings = [self.table.shape, *[self.table.shape[::-1]] * (len(self.table) == 1)]  # a vector may lie either way
        table_fits = any(all(one in (None, own) for one, own in zip(wanted, shape, strict=True)) for shape in readings)
        table_fits &= not is_square or len(self.table) == self.table.shape[1]
        if self.stated == "table" or (self.stated is None and (table_fits or not list_fits)):
            if self.stated is None and list_fits and self._looks_like_a_list():
                warn(
                    f"{self.file.name} is read as a table of {len(rows)} x {self.table.shape[1]}, but could also list "
                    f"a sparse matrix's entries: say which by 'format: {{{self.file.name}: table}}', or triplets"
                )
            return self.table
        if not list_fits:
            raise PbmorError(
                f"{self.file.name} has entries up to row {extent[0]} and column {extent[1]}, beyond {shape}"
            )
        if self.table.shape[1] == 5 and self.labels is None and (self.size or not is_square):
            raise PbmorError(f"{self.file.name} names nodes or dofs that no square matrix of the model has")
        matrix = sp.csr_array((self.table[:, -1], (rows, columns)), shape=shape)
        return self._completed(matrix, is_symmetric) if shape[0] == shape[1] else matrix

    def _looks_like_a_list(self) -> bool:
        """Ordinary tables of zeros and ones do not."""
        is_distinct = np.unique(self.positions(), axis=1).shape[1] == len(self.table) > 1
        return bool(is_distinct and (self.table[:, :-1].all() or _diagonal_entries(self) == len(self.table)))

    def _completed(self, matrix: sp.csr_array, is_symmetric: bool) -> sp.csr_array:
        triangles = [half for half in (sp.tril(matrix, -1), sp.triu(matrix, 1)) if half.count_nonzero()]
        if (
            self.stated == "symmetric"
            and len(triangles) == 2
            and abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max()
        ):
            raise PbmorError(f"{self.file.name} is said to be symmetric, but lists two triangles that differ")
        if len(triangles) != 1 or self.stated == "triplets":
            return matrix
        if self.stated or is_symmetric or self.table.shape[1] == 5 or _HALVED_FILE.fullmatch(self.file.name):
            return sp.csr_array(matrix + triangles[0].T)
        raise PbmorError(
            f"{self.file.name} lists only one triangle: say by 'format: {{{self.file.name}: symmetric}}' that it "
            "stands for both, or by triplets that the other is zero"
        )


def plain_numbers(text: str) -> np.ndarray | None:
    """Quickly, for the long files of solvers. None unless every line holds as many numbers and nothing else."""
    if not _PLAIN_LINE.match(text) or text.count("\n") < 1000:
        return None
    try:
        table = np.loadtxt(io.StringIO(text.replace("D", "E")), delimiter="," if "," in text[:80] else None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] in (3, 5) else None


def table_or_entries(table: np.ndarray, file: Path) -> "np.ndarray | Entries":
    """The table itself, unless its first columns could be indices."""
    if table.shape[1] not in (3, 5) or not np.isfinite(indices := table[:, :-1]).all():
        return table
    if (indices != np.round(indices)).any() or np.abs(indices).max() > (MAX_ROWS if table.shape[1] == 3 else 2**40):
        return table
    counted = indices if table.shape[1] == 3 else indices[:, 1::2]
    if counted.min() < 0 or (table.shape[1] == 5 and not 1 <= counted.min() <= counted.max() <= _MOST_DOFS):
        return table
    return Entries(table=table, file=file)


def aligned(lists: list[Entries]) -> list[Entries]:
    """With one numbering and one size, since a file leaves out the rows in which it has no entry."""

    def squares(columns: int, least: int) -> list[Entries]:
        own = [one for one in lists if one.table.shape[1] == columns and one.stated != "table"]
        return [one for one in own if _diagonal_entries(one) >= least]

    if any(not one.table[:, :2].all() for one in squares(3, least=3)):  # fewer could be a table of zeros and ones
        lists = [replace(one, first=0) for one in lists]
    if by_node := [one.own_labels for one in squares(5, least=2)]:
        labels = np.vstack(by_node)
        keys, first = np.unique(_keys(labels), return_index=True)
        is_known = [one.table.shape[1] == 5 and np.isin(_keys(one.own_labels), keys).all() for one in lists]
        lists = [
            replace(one, labels=labels[first]) if known else one for one, known in zip(lists, is_known, strict=True)
        ]
    size = max((one.positions().max() + 1 for columns in (3, 5) for one in squares(columns, least=2)), default=0)
    return [replace(one, size=int(size)) for one in lists]


def _diagonal_entries(entries: Entries) -> int:
    """0 unless most rows have one, as the square matrices of a model do and a table of whole numbers hardly would."""
    rows, columns = entries.positions()
    count = len(np.unique(rows[rows == columns]))
    return count if 2 * count > len(np.unique(rows)) else 0


def _keys(labels: np.ndarray) -> np.ndarray:
    """They sort by node, and then by dof."""
    return labels[:, 0] * (_MOST_DOFS + 1) + labels[:, 1]
