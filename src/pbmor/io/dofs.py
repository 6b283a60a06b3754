"""Which node and direction each unknown stands for.

Directions are numbered as in Abaqus. If several unknowns have one node and direction, their mean is the node's value.
"""

import re
from pathlib import Path

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import naming, read_text
from pbmor.io.formats.limits import MAX_TEXT_BYTES
from pbmor.system.mesh import groups_of

NO_NODE = 0  # for an unknown that plays no part in the value of any node
TRANSLATIONS = (1, 2, 3)
ROTATIONS = (4, 5, 6, 7)  # the last one is a beam's warping
TEMPERATURE = 11

_CORNERS = 4  # of a beam's section
_LABEL = "[A-Z][A-Z0-9]{1,5}"
_NUMBERS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6, "WARP": 7, "PRES": 8, "VOLT": 9, "TEMP": 11}
_BASE = 36  # any other label is read as a number in this base, which keeps it apart from all others
_CALCULIX_LINE = re.compile(r"(?m)^[ \t]*(-?[0-9]+)[.,; \t]+([0-9]+)[ \t]*$")  # node, direction
_ANSYS_LINE = re.compile(rf"(?m)^[ \t]*([0-9]+)[ \t]+([0-9]+)[ \t]+({_LABEL})[ \t]*$")  # equation, node, label


def read_dofs(path: Path) -> np.ndarray:
    """Return the node and the direction of each unknown, with the shape (unknowns, 2)."""
    with naming(path):
        text = read_text(path, MAX_TEXT_BYTES)
        lines = _ANSYS_LINE.findall(text)
        if lines:
            lines.sort(key=lambda line: int(line[0]))
            return np.array([(int(node), _number(label)) for _, node, label in lines])
        lines = _CALCULIX_LINE.findall(text)
        if lines:
            return _with_sections_resolved(np.array([(int(node), int(direction)) for node, direction in lines]))
        raise PbmorError("expected a node and a direction on each line, as in CalculiX's .dof or ANSYS's .mapping")


def scalar_directions(dofs: np.ndarray) -> list[int]:
    """List the directions that are no motion, the temperature first. CalculiX gives that the number 0."""
    others = set(np.unique(dofs[:, 1]).tolist()) - {*TRANSLATIONS, *ROTATIONS}
    return sorted(others, key=lambda direction: (direction not in (0, TEMPERATURE), direction))


def direction_name(direction: int) -> str:
    labels = {number: label for label, number in _NUMBERS.items()} | {0: "TEMP"}
    return labels.get(direction) or (np.base_repr(direction, _BASE) if direction > 10 * _BASE else f"dof {direction}")


def _number(label: str) -> int:
    return _NUMBERS.get(label) or int(label, _BASE)


def _with_sections_resolved(dofs: np.ndarray) -> np.ndarray:
    """Keep a node's number on just those unknowns that CalculiX averages for its value.

    CalculiX expands a shell or a beam into solids, and lists each point of a section under the original node.
    The node's value is the mean across a shell, or over the four corners of a beam's section.
    """
    groups = groups_of(dofs)
    if groups is None:
        return dofs
    sizes = np.bincount(groups)
    by_group = np.argsort(groups, kind="stable")
    rank = np.empty_like(groups)
    rank[by_group] = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups[by_group]]
    is_on_an_edge = (sizes[groups] == 2 * _CORNERS) & (rank >= _CORNERS)
    return np.column_stack([np.where(is_on_an_edge, NO_NODE, dofs[:, 0]), dofs[:, 1]])


def _is_whole_section(rows: np.ndarray, dofs: np.ndarray) -> bool:
    """Tell whether all points of a node's section have an unknown in this direction.

    A support eliminates one of them, whether it holds the node or its rotation. The mean of the rest is not the node's.
    """
    labels, counts = np.unique(dofs[dofs[:, 0] != NO_NODE], axis=0, return_counts=True)
    if len(rows) == _CORNERS or (counts[labels[:, 1] < 3] == 1).all():  # plane elements repeat only the direction 3
        return True
    nodes, which = np.unique(labels[:, 0], return_inverse=True)
    points = np.zeros(len(nodes), int)
    np.maximum.at(points, which, counts)
    has_shells = (points == 2).any() or (counts == 3).all()  # without them, two or three are what is left of four
    return len(rows) == points[nodes == dofs[rows[0], 0]][0] and (len(rows) == 1 or (len(rows) <= 3 and has_shells))


def rows_of(place: int | tuple[int, int | str], size: int, dofs: np.ndarray | None) -> np.ndarray:
    """Find the unknowns at a place of a description, which is a row or a node with a direction."""
    if isinstance(place, int):
        if not 1 <= place <= size:
            raise PbmorError(f"at: the rows count from 1 to {size}, so there is no {place}")
        return np.array([place - 1])
    if dofs is None:
        raise PbmorError("at: [node, direction] needs the solver's list of unknowns, under 'dofs'")
    node, given = place
    rows = np.flatnonzero((dofs == (node, _direction(given, dofs))).all(axis=1))
    if node == NO_NODE or not rows.size:
        raise PbmorError(f"at: node {node} has no unknown in the direction {given}; it may be held")
    if not _is_whole_section(rows, dofs):
        raise PbmorError(
            f"at: CalculiX has eliminated a part of node {node} in the direction {given}; it may be held, or its "
            "rotation may be: choose a free node"
        )
    return rows


def _direction(given: int | str, dofs: np.ndarray) -> int:
    """The number 11 also stands for a model's only scalar field, whatever that is."""
    if isinstance(given, str) and not re.fullmatch(_LABEL, given.upper()):
        raise PbmorError(f"at: a direction is a number or a label such as UX or TEMP, not '{given:.40}'")
    direction = _number(given.upper()) if isinstance(given, str) else given
    scalars = scalar_directions(dofs)
    if direction == TEMPERATURE and scalars and (scalars[0] == 0 or (given == TEMPERATURE and len(scalars) == 1)):
        return scalars[0]
    return direction
