"""Sparse matrices as plain lists of entries: row, column, value; or Abaqus' node, dof, node, dof, value.

Such a file states neither its size nor its symmetry, and could be a table. That is settled once its role is known.
"""

import io
import re
from dataclasses import dataclass, replace
from functools import cached_property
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
_SYMMETRY = 1e-9  # of the largest entry: by how much two printed triangles may differ


@dataclass(frozen=True, eq=False)
class Entries:
    table: np.ndarray  # (lines, 3 or 5)
    file: Path
    stated: Format | None = None
    is_transposed: bool = False
    # From the square matrices that are read together with it:
    labels: np.ndarray | None = None  # (unknowns, 2): the node and dof of each row, if they have five columns
    counts_from_zero: bool = False
    size: int = 0

    @property
    def T(self) -> "Entries":
        return replace(self, is_transposed=not self.is_transposed)

    @property
    def is_by_node(self) -> bool:
        return self.table.shape[1] == 5

    @cached_property
    def lines(self) -> np.ndarray:
        """Without a first line that gives the numbers of rows, columns and entries."""
        first = self.table[0]
        rest = self.table[1:]
        counts = not self.is_by_node and first[2] == len(rest) > 1 and (first[:2] >= rest[:, :2]).all()
        return rest if counts else self.table

    @property
    def pairs(self) -> np.ndarray:
        """The whole numbers, two to a row."""
        return self.lines[:, :-1].astype(np.int64).reshape(-1, 2)

    @cached_property
    def positions(self) -> np.ndarray:
        """Shape (2, entries), from 0."""
        if not self.is_by_node:
            return self.pairs.T - (self.pairs.all() and not self.counts_from_zero)
        known = self.pairs if self.labels is None else self.labels
        return np.searchsorted(np.unique(label_keys(known)), label_keys(self.pairs)).reshape(-1, 2).T

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The least shape that holds it."""
        declared = self.table[0, :2] if len(self.lines) < len(self.table) else 0
        rows, columns = np.maximum(self.positions.max(axis=1) + 1, declared).astype(int).tolist()
        return rows, columns

    @cached_property
    def has_diagonal(self) -> bool:
        """For the most part, as the square matrices of a model have. A table of zeros and ones has two such lines."""
        rows, columns = self.positions
        count = len(np.unique(rows[(rows == columns) & (self.lines[:, -1] != 0)]))
        return 2 * count > max(self.extent) and count > 1 + (self.table.max() <= 1)

    @property
    def is_plausible(self) -> bool:
        """As a list. Only a square matrix may be unassembled, or be the first to count from 0."""
        is_distinct = np.unique(self.positions, axis=1).shape[1] == len(self.lines)
        return bool(self.has_diagonal or (is_distinct and (self.counts_from_zero or self.pairs.all())))

    def as_matrix(self, wanted: Shape, *, is_square: bool, is_symmetric: bool) -> Matrix:
        """For a term of that shape. With `is_symmetric`, one triangle stands for both."""
        if self.is_transposed:
            return self.T.as_matrix(wanted[::-1], is_square=is_square, is_symmetric=is_symmetric).T
        size = wanted[0] or max(*self.extent, self.size)
        shape = (size, size) if is_square else (wanted[0] or self.extent[0], wanted[1] or self.extent[1])
        list_fits = self.extent[0] <= shape[0] and self.extent[1] <= shape[1]
        if self.stated == "table":
            return self.table
        if self.stated is None:
            if not (self.labels is None or self.is_by_node or is_square):
                raise PbmorError(
                    f"{self.file.name} may list nodes and dofs, or rows and columns: call it NAME_LOAD1.mtx as Abaqus "
                    f"does, or say 'format: {{{self.file.name}: triplets}}', or table"
                )
            if not (list_fits and self.is_plausible):
                return self.table
            if self._fits_as_table(wanted, is_square):
                self._mention_the_doubt()
                return self.table
        if not list_fits:
            raise PbmorError(f"{self.file.name} needs the shape {self.extent}, and does not fit into {shape}")
        if self.is_by_node and self.labels is None and (self.size or not is_square):
            raise PbmorError(f"{self.file.name} names nodes or dofs that no square matrix of the model has")
        matrix = sp.csr_array((self.lines[:, -1], tuple(self.positions)), shape=shape)
        return self._completed(matrix, is_symmetric) if shape[0] == shape[1] else matrix

    def numbered_by(self, labels: np.ndarray) -> "Entries":
        """Take the nodes and dofs of the square matrices, if it names no others."""
        return replace(self, labels=labels) if np.isin(label_keys(self.pairs), label_keys(labels)).all() else self

    def _fits_as_table(self, wanted: Shape, is_square: bool) -> bool:
        shape = self.table.shape
        readings = [shape, shape[::-1]] if len(self.table) == 1 else [shape]  # a vector may lie either way
        fits = any(all(one in (None, own) for one, own in zip(wanted, reading, strict=True)) for reading in readings)
        return fits and (not is_square or shape[0] == shape[1])

    def _mention_the_doubt(self) -> None:
        if len(self.table) > 1 and not np.isin(self.table, (0, 1)).all():
            warn(
                f"{self.file.name} is read as a table of {len(self.table)} x {self.table.shape[1]}, but could also "
                f"list a sparse matrix's entries: say which by 'format: {{{self.file.name}: table}}', or triplets"
            )

    def _completed(self, matrix: sp.csr_array, is_symmetric: bool) -> sp.csr_array:
        triangles = [half for half in (sp.tril(matrix, -1), sp.triu(matrix, 1)) if half.count_nonzero()]
        differ = len(triangles) == 2 and abs(matrix - matrix.T).max() > _SYMMETRY * abs(matrix).max()
        if self.stated == "symmetric" and differ:
            raise PbmorError(f"{self.file.name} is said to be symmetric, but lists two triangles that differ")
        if len(triangles) != 1 or self.stated == "triplets":
            return matrix
        if self.stated or is_symmetric or self.is_by_node or _HALVED_FILE.fullmatch(self.file.name):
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

    def squares(*, by_node: bool) -> list[Entries]:
        return [one for one in lists if one.is_by_node == by_node and one.stated != "table" and one.has_diagonal]

    from_zero = [max(one.extent) for one in squares(by_node=False) if not one.pairs.all()]
    if from_zero:
        lists = [replace(one, counts_from_zero=one.pairs.max() < max(from_zero)) for one in lists]
    pairs = [one.pairs for one in squares(by_node=True)]
    if pairs:
        labels = np.vstack(pairs)[np.unique(label_keys(np.vstack(pairs)), return_index=True)[1]]
        lists = [one.numbered_by(labels) for one in lists]
    size = max((max(one.extent) for one in squares(by_node=False) + squares(by_node=True)), default=0)
    return [replace(one, size=size) for one in lists]


def label_keys(labels: np.ndarray) -> np.ndarray:
    """Give each node and dof one number, which sorts by node and then by dof."""
    return labels[:, 0] * (_MOST_DOFS + 1) + labels[:, 1]
