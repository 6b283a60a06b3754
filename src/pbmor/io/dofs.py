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
TRANSLATIONS, ROTATIONS = (1, 2, 3), (4, 5, 6, 7)  # the last one is a beam's warping
TEMPERATURE = 11

_LABEL = "[A-Z][A-Z0-9]{1,5}"
_NUMBERS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6, "WARP": 7, "PRES": 8, "VOLT": 9, "TEMP": 11}
_BASE = 36  # any other label is read as a number in this base, which keeps it apart from all others
_CALCULIX_LINE = re.compile(r"(?m)^[ \t]*(-?[0-9]+)[.,; \t]+([0-9]+)[ \t]*$")  # node, direction
_ANSYS_LINE = re.compile(rf"(?m)^[ \t]*([0-9]+)[ \t]+([0-9]+)[ \t]+({_LABEL})[ \t]*$")  # equation, node, label


def read_dofs(path: Path) -> np.ndarray:
    """Return the node and the direction of each unknown, with the shape (unknowns, 2)."""
    with naming(path):
        text = read_text(path, MAX_TEXT_BYTES)
        if lines := _ANSYS_LINE.findall(text):
            lines.sort(key=lambda line: int(line[0]))
            return np.array([(int(node), _number(label)) for _, node, label in lines])
        if lines := _CALCULIX_LINE.findall(text):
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
    if (groups := groups_of(dofs)) is None:
        return dofs
    sizes, by_group = np.bincount(groups), np.argsort(groups, kind="stable")
    count, rank = sizes[groups], np.empty_like(groups)
    rank[by_group] = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups[by_group]]
    if (count[dofs[:, 1] < 3] == 1).all():  # plane elements repeat only the direction across their plane
        return dofs
    is_left_out = (count == 8) & (rank >= 4)
    # A support holds the mean, which eliminates one unknown. The others of that direction only turn the section.
    nodes = np.unique(dofs[:, 0], return_inverse=True)[1]
    points_in_section = np.zeros(nodes.max() + 1, int)
    np.maximum.at(points_in_section, nodes, count)
    is_left_out |= (count < points_in_section[nodes]) | (count == 7)
    return np.column_stack([np.where(is_left_out, NO_NODE, dofs[:, 0]), dofs[:, 1]])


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
    return rows


def _direction(given: int | str, dofs: np.ndarray) -> int:
    """The number 11 also stands for a model's only scalar field, whatever that is."""
    if isinstance(given, str) and not re.fullmatch(_LABEL, given.upper()):
        raise PbmorError(f"at: a direction is a number or a label such as UX or TEMP, not '{given:.40}'")
    direction, scalars = _number(given.upper()) if isinstance(given, str) else given, scalar_directions(dofs)
    if direction == TEMPERATURE and scalars and (scalars[0] == 0 or (given == TEMPERATURE and len(scalars) == 1)):
        return scalars[0]
    return direction
