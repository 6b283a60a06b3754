"""The mesh in an input deck of Abaqus or CalculiX.

meshio knows few of the element types, drops the nodes' numbers, and keeps only the last block of nodes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.io.files import naming, read_text
from pbmor.io.formats.limits import MAX_BINARY_BYTES

_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15", 20: "hexahedron20"}
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_LINES = {2: "line", 3: "line3"}
# The group holds the number of nodes. Letters before and after it name the physics and the integration.
_NUMBERED_TYPES = (
    (r"(?:[A-Z]*C3D|[FQ]3D|COH3D|SC|CSS)([0-9]+)", _SOLIDS),
    (r"(?:CPS|CPEG?|CGAX|[AD]?C+AX|[A-Z]*C2D|COH2D|COHAX|M3D|SFM3D|R3D|STRI|D?S)([0-9])", _SURFACES),
    (r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D|CONN[23]D|RAX)([0-9])", _LINES),
)
_QUADRATIC_LINE = re.compile(r"(?:B|PIPE|ELBOW)[23]2|D?[SM]AX2")
_LINE = re.compile(r"(?:B|PIPE|ELBOW)[23][13]|D?[SM]AX1|FRAME|(?:SPRING|DASHPOT)[A2]|D?GAP|JOINTC")
_POINT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1|DCOUP[23]D")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_KEYWORD_LINE = re.compile(r"(?m)^[ \t]*\*")
_COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*$")
_INCLUDE = re.compile(r"""(?im)^[ \t]*\*INCLUDE[ \t]*,\s*INPUT[ \t]*=[ \t]*"?([^"\n]*?)"?[ \t]*$""")
_OF_AN_INSTANCE = re.compile(r"""[A-Za-z_"][^,.\n]{0,80}\.[0-9]""")  # as in PART-1.8
_WHOLE = re.compile("[0-9]{1,18}")
_DEEPEST_INCLUDE = 8


class Deck(NamedTuple):
    points: np.ndarray  # (nodes, 3)
    numbers: np.ndarray  # (nodes,): as in the deck. Each instance of a part counts on its own
    cells: list[tuple[str, np.ndarray]]  # meshio's name for the type, and rows of `points`
    held: dict[int, set[int]] = {}  # for each direction of motion, the numbers of the nodes that a support holds
    is_axisymmetric: bool = False


class _Block(NamedTuple):
    keyword: str
    options: dict[str, str]  # by their names in capitals
    text: str

    def rows(self) -> list[list[str]]:
        lines = (line.strip().rstrip(", \t") for line in self.text.upper().splitlines())
        return [[cell.strip() for cell in line.split(",")] for line in lines if line]


@dataclass
class _Part:
    """Nodes and elements that share one numbering."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)  # they hold the nodes' numbers


def read_deck(path: Path) -> Deck:
    """Read the nodes, the elements and the supports. A warning names what cannot be drawn."""
    blocks = list(_blocks(_with_includes(path), path.parent))
    current = whole = _Part()
    parts: dict[str, _Part] = {}
    instances: list[tuple[_Part, _Block | None]] = []
    left_out = [f"*{block.keyword}" for block in blocks if block.keyword in _GENERATORS and block.text.strip()]
    for block in blocks:
        try:
            match block.keyword:
                case "PART":
                    current = parts[block.options["NAME"].upper()] = _Part()
                case "INSTANCE":
                    part = parts[block.options["PART"].upper()]
                    current = _Part(dict(part.nodes), list(part.elements))
                    instances.append((current, block))
                case "ENDPART" | "ENDINSTANCE":
                    current = whole
                case "NODE":
                    current.nodes |= {int(row[0]): _coordinates(row[1:], block) for row in block.rows()}
                case "ELEMENT" if not _POINT.fullmatch(kind := block.options["TYPE"].upper()):
                    shape = _shape_of(kind)
                    if shape is None:
                        left_out.append(f"elements of the type {kind}")
                    elif _OF_AN_INSTANCE.search(block.text):
                        left_out.append(f"{kind} elements between instances")
                    else:
                        current.elements.append((shape[0], _connectivity(block, *shape)))
        except (KeyError, ValueError, IndexError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise PbmorError(f"cannot read a *{block.keyword} block: {cause}") from None
    lacking = f"pbmor cannot draw {', '.join(dict.fromkeys(left_out))}" if left_out else ""
    deck = _assembled([*(instances or [(part, None) for part in parts.values()]), (whole, None)], lacking)
    if lacking:
        warn(f"{path}: {lacking}; the rest is drawn")
    is_axisymmetric = any(block.options.get("TYPE", "").upper().startswith("CAX") for block in blocks)
    return deck._replace(held=_held(blocks, set(deck.numbers.tolist())), is_axisymmetric=is_axisymmetric)


def _with_includes(path: Path, folder: Path | None = None, depth: int = 0) -> str:
    """Included files are named relative to the main deck."""
    folder = folder or path.parent

    def included(match: re.Match[str]) -> str:
        if depth == _DEEPEST_INCLUDE:
            raise PbmorError(f"*INCLUDE is nested more than {_DEEPEST_INCLUDE} deep")
        with naming(match[1]):
            return _with_includes(folder / match[1].replace("\\", "/"), folder, depth + 1)

    return _INCLUDE.sub(included, _COMMENT.sub("", read_text(path, MAX_BINARY_BYTES)))


def _blocks(text: str, folder: Path) -> Iterator[_Block]:
    for part in _KEYWORD_LINE.split(text)[1:]:
        line, _, data = re.sub(r",[ \t]*\n(?=[^\n]*=)", ",", part, count=1).partition("\n")  # options may run on
        keyword, *pairs = (option.partition("=") for option in line.split(","))
        options = {name.strip().upper(): value.strip().strip('"') for name, _, value in pairs}
        name = keyword[0].upper().replace(" ", "").strip()
        if name in ("NODE", "ELEMENT") and (file := options.get("INPUT")):
            with naming(file):
                data = _with_includes(folder / file.replace("\\", "/"), folder)
        yield _Block(keyword=name, options=options, text=data)


def _shape_of(kind: str) -> tuple[str, int] | None:
    """Return meshio's name for an element type, and its number of nodes."""
    if _QUADRATIC_LINE.match(kind):
        return "line3", 3
    if _LINE.match(kind):
        return "line", 2
    for pattern, shapes in _NUMBERED_TYPES:
        match = re.match(pattern, kind)
        if match and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    return None


def _coordinates(cells: list[str], block: _Block) -> list[float]:
    first, second, third = (float(cell.replace("D", "E") or 0) for cell in [*cells, "", "", ""][:3])
    match block.options.get("SYSTEM", "R").upper():
        case "C":  # a radius, an angle about z, and z
            return [first * np.cos(np.radians(second)), first * np.sin(np.radians(second)), third]
        case "S":  # a radius, an angle about z, and one above the x-y plane
            radius = first * np.cos(np.radians(third))
            height = first * np.sin(np.radians(third))
            return [radius * np.cos(np.radians(second)), radius * np.sin(np.radians(second)), height]
    return [first, second, third]


def _connectivity(block: _Block, shape: str, nodes: int) -> np.ndarray:
    if not shape.startswith("line"):
        return np.array(list(_elements(block, nodes)), dtype=np.int64).reshape(-1, nodes)
    # A beam may have a further node for its orientation. A connector to the ground has only one.
    rows = [row[1 : nodes + 1] for row in block.rows() if len(row) > nodes and all(row[: nodes + 1])]
    ends_first = [0, 2, 1] if nodes == 3 else [0, 1]
    return np.array(rows, dtype=np.int64).reshape(-1, nodes)[:, ends_first]


def _elements(block: _Block, nodes: int) -> Iterator[list[str]]:
    """An element starts on a line of its own, and runs on until it has its nodes. CalculiX ignores any further ones."""
    cells: list[str] = []
    for line in block.text.splitlines():
        cells += line.replace(",", " ").split()
        if len(cells) > nodes:
            yield cells[1 : nodes + 1]
            cells = []
    if cells:
        raise ValueError(f"each element of the type {block.options['TYPE']} needs {nodes} nodes")


def _assembled(instances: list[tuple[_Part, _Block | None]], lacking: str) -> Deck:
    points = []
    cells = []
    numbers: list[int] = []
    for part, placement in instances:
        row_of = {number: row for row, number in enumerate(part.nodes, len(numbers))}
        for shape, elements in part.elements:
            missing = set(elements.flat) - row_of.keys()
            if missing:
                raise PbmorError(f"an element has the node {min(missing)}, which no *NODE lists. {lacking}".strip())
            if elements.size:
                cells.append((shape, np.vectorize(row_of.get)(elements)))
        points.append(_placed(np.reshape(list(part.nodes.values()), (-1, 3)), placement))
        numbers += part.nodes
    if not cells:
        raise PbmorError(lacking or "the deck has no *ELEMENT with two or more nodes")
    return Deck(points=np.vstack(points), numbers=np.array(numbers), cells=cells)


def _placed(points: np.ndarray, instance: _Block | None) -> np.ndarray:
    """An instance's first line is a translation. The second has two points on an axis, and the degrees to turn by."""
    from scipy.spatial.transform import Rotation

    for row in instance.rows() if instance else ():
        try:
            values = np.array([float(cell or 0) for cell in row])
        except ValueError as error:
            raise PbmorError(f"cannot read an *INSTANCE block: {error}") from None
        if len(values) == 7 and (length := np.linalg.norm(axis := values[3:6] - values[:3])):
            points = values[:3] + Rotation.from_rotvec(axis / length * values[6], degrees=True).apply(
                points - values[:3]
            )
        elif len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
    return points


def _held(blocks: list[_Block], known: set[int]) -> dict[int, set[int]]:
    sets: dict[str, set[int]] = {}
    held: dict[int, set[int]] = {direction: set() for direction in (1, 2, 3)}

    def members(word: str) -> set[int]:
        return {int(word)} if _WHOLE.fullmatch(word) else sets.get(word, set())

    for block in blocks:
        nodes = sets.setdefault(block.options.get("NSET", "").upper(), set())
        for row in block.rows() if block.keyword == "BOUNDARY" or "NSET" in block.options else ():
            numbers = [int(cell) for cell in row[:3] if _WHOLE.fullmatch(cell)]
            if block.keyword == "NODE":
                nodes |= members(row[0])
            elif block.keyword == "NSET" and "GENERATE" in block.options and len(numbers) > 1:
                span = range(numbers[0], numbers[1] + 1, max([1, *numbers[2:]]))
                outnumbers_the_nodes = bool(span[len(known) :])  # len(span) overflows for a vast one
                nodes |= {node for node in known if node in span} if outnumbers_the_nodes else set(span)
            elif block.keyword == "NSET":
                nodes |= set().union(*map(members, row))
            elif block.keyword == "BOUNDARY":
                ends = numbers[1:] if _WHOLE.fullmatch(row[0]) else numbers  # the first cell is a node or a set
                directions = range(ends[0], ends[-1] + 1) if ends else range(0)
                for direction in filter(directions.__contains__, held):
                    held[direction] |= members(row[0])
    if any(block.keyword == "TRANSFORM" for block in blocks):  # the directions may be local ones
        return dict.fromkeys(held, set.intersection(*held.values()))
    return held
