"""Which node and direction each unknown stands for, and inputs and outputs that a description places by them."""

import re
from pathlib import Path

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import naming, read_text
from pbmor.io.formats.limits import MAX_TEXT_BYTES
from pbmor.io.yaml_files import Count, Section

# CalculiX writes "12.3". ANSYS writes the equation's number, the node, and a label.
_LINE = re.compile(r"(?m)^[ \t]*(?:(-?[0-9]+)[.,; \t]+([0-9]+)|[0-9]+[ \t]+([0-9]+)[ \t]+([A-Z]+))[ \t]*$")
_ANSYS_LABELS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6}
_OTHER = 11  # as Abaqus numbers a temperature


class Placed(Section):
    """One input or output for each entry: a row that counts from 1, or [node, direction]."""

    at: list[Count | tuple[Count, Count]]

    def columns(self, size: int, dofs: np.ndarray | None) -> np.ndarray:
        if not self.at:
            raise PbmorError("at: give at least one place")
        columns = np.zeros((size, len(self.at)))
        for column, place in zip(columns.T, self.at, strict=True):
            column[_row(place, size, dofs)] = 1
        return columns


def read_dofs(path: Path) -> np.ndarray:
    """Shape (unknowns, 2): the node and the direction."""
    with naming(path):
        lines = _LINE.findall(read_text(path, MAX_TEXT_BYTES))
        if not lines:
            raise PbmorError("expected a node and a direction on each line, as in CalculiX's .dof or ANSYS's .mapping")
    pairs = [
        (node, number) if node else (other, _ANSYS_LABELS.get(label, _OTHER)) for node, number, other, label in lines
    ]
    return np.array([(int(node), int(direction)) for node, direction in pairs])


def _row(place: int | tuple[int, int], size: int, dofs: np.ndarray | None) -> int:
    if isinstance(place, int):
        if not 1 <= place <= size:
            raise PbmorError(f"at: the rows count from 1 to {size}, so there is no {place}")
        return place - 1
    if dofs is None:
        raise PbmorError("at: [node, direction] needs the solver's list of unknowns, under 'dofs'")
    if not (rows := np.flatnonzero((dofs == place).all(axis=1))).size:
        raise PbmorError(f"at: node {place[0]} has no unknown in the direction {place[1]}; it may be held")
    return int(rows[0])
