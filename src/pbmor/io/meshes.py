"""From a mesh file, or a mesh of meshio, to the mesh that a model's field lives on."""

import contextlib
import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.io.dofs import NO_NODE, TRANSLATIONS, direction_name, scalar_directions
from pbmor.io.files import check_size, naming
from pbmor.io.formats.deck import Deck, read_deck
from pbmor.io.formats.limits import MAX_BINARY_BYTES
from pbmor.system.mesh import CORNERS, HELD, Mesh, groups_of, shape_of

_Cells = Iterable[tuple[str, np.ndarray]]


def mesh_for(given: Any, unknowns: int, dofs: np.ndarray | None = None) -> Mesh:
    """Take a file or a meshio.Mesh. `dofs` has a node and a direction for each unknown, both counted from 1."""
    if isinstance(given, str | os.PathLike):
        with naming(given):
            if Path(given).suffix.lower() != ".inp":
                return mesh_for(_read(Path(given)), unknowns, dofs)
            deck = read_deck(Path(given))
            return _mesh(deck.points, deck.cells, unknowns, None if dofs is None else _renumbered(dofs, deck))
    if not (hasattr(given, "points") and hasattr(given, "cells")):
        raise PbmorError(f"a mesh is a file's name or a meshio.Mesh, not {given!r:.80}")
    points = np.array(given.points, dtype=float, ndmin=2)
    if not (points.size and given.cells):
        raise PbmorError("the mesh has no cells")
    # Mesh generators add the faces and edges of the boundary.
    highest = max(block.dim for block in given.cells)
    return _mesh(points, [(block.type, block.data) for block in given.cells if block.dim == highest], unknowns, dofs)


def drawable(cells: _Cells) -> dict[str, np.ndarray]:
    """Join the blocks of each type, and name the types that cannot be drawn."""
    blocks: dict[str, list[np.ndarray]] = {}
    for kind, block in cells:
        blocks.setdefault(kind, []).append(block)
    unknown = [kind for kind in blocks if shape_of(kind) not in CORNERS]
    if unknown:
        message = f"cells of the type {', '.join(unknown)} cannot be drawn"
        if len(unknown) == len(blocks):
            raise PbmorError(f"{message}: split them into triangles or tetrahedra")
        warn(f"{message}, and are left out")
    return {kind: np.vstack(blocks[kind]) for kind in blocks if kind not in unknown}


def _mesh(points: np.ndarray, cells: _Cells, unknowns: int, dofs: np.ndarray | None) -> Mesh:
    where, scalars = (_in_order(len(points), unknowns), {}) if dofs is None else _by_node(len(points), dofs)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return Mesh(points=points, cells=drawable(cells), unknowns=where, scalars=scalars, groups=groups_of(dofs))


def _read(path: Path) -> Any:
    import meshio

    check_size(path, MAX_BINARY_BYTES)
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            return meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio prints the cause, and then exits
        cause = " ".join(printed.getvalue().split()) if isinstance(error, SystemExit) else str(error) or repr(error)
        raise PbmorError(f"meshio cannot read it as a mesh{f' ({cause:.200})' if cause else ''}") from None


def _renumbered(dofs: np.ndarray, deck: Deck) -> np.ndarray:
    """Count the nodes by their place in the deck. Those that the solver has added inside elements have none."""
    places = {number: place for place, number in enumerate(deck.numbers.tolist(), 1)}
    if len(places) < len(deck.numbers):
        raise PbmorError(
            "its instances repeat node numbers, so the model's cannot be found: write the deck without parts"
        )
    nodes = np.array([places.get(node, NO_NODE) for node in dofs[:, 0].tolist()])
    if groups_of(dofs) is not None:  # what CalculiX lists in a held direction of a shell or beam only turns its section
        for direction, held in deck.held.items():
            nodes[np.isin(dofs[:, 0], list(held)) & (dofs[:, 1] == direction)] = NO_NODE
    if deck.is_axisymmetric and (dofs[:, 1] == 3).any():  # Abaqus has no such direction there
        warn(
            "CalculiX's axisymmetric matrices are those of a wedge of 2 degrees: "
            "divide a force on the whole ring by 180"
        )
    return np.column_stack([nodes, dofs[:, 1]])


def _in_order(points: int, unknowns: int) -> np.ndarray:
    if unknowns not in range(points, (len(TRANSLATIONS) + 1) * points, points):
        raise PbmorError(
            f"the mesh has {points:,} points, which does not fit the model's {unknowns:,} unknowns: "
            "list each unknown's node under 'dofs' in a model description"
        )
    return np.arange(unknowns).reshape(points, -1)


def _by_node(points: int, dofs: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Find the unknowns of the main field and of each further one. That is the motion, or else the first scalar."""
    nodes, directions = dofs.T
    is_on_mesh = nodes > NO_NODE
    if not is_on_mesh.any():
        raise PbmorError("the mesh has none of the model's nodes")
    if nodes.max() > points:
        raise PbmorError(f"the model has a node {nodes.max()}, but the mesh only {points:,} points: number them from 1")

    def unknowns_in(components: Iterable[int]) -> np.ndarray:
        components = list(components)
        where = np.full((points, len(components)), HELD)
        for column, direction in zip(where.T, components, strict=True):
            rows = np.flatnonzero(is_on_mesh & (directions == direction))
            column[nodes[rows] - 1] = rows
        return where

    scalars = scalar_directions(dofs[is_on_mesh])
    moves = directions[is_on_mesh & np.isin(directions, TRANSLATIONS)]
    if moves.size:
        main = unknowns_in(TRANSLATIONS[: moves.max()])
    else:
        main = unknowns_in([scalars.pop(0)] if scalars else np.unique(directions[is_on_mesh])[:3])
    return main, {direction_name(direction): unknowns_in([direction]) for direction in scalars}
