"""Meshes through meshio, and fields on them as XDMF time series."""

import contextlib
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import atomic, check_size, naming, read_text
from pbmor.io.formats.limits import MAX_BINARY_BYTES
from pbmor.system.mesh import HELD, Mesh

_DIRECTIONS = 3  # later degrees of freedom of a node are rotations, or a temperature


def mesh_for(given: Any, unknowns: int, dofs: np.ndarray | None = None) -> Mesh:
    """From a file or a meshio.Mesh. `dofs` has a node and a direction for each unknown, both counted from 1."""
    if isinstance(given, str | os.PathLike):
        with naming(given):
            mesh = _read(Path(given))
            if dofs is not None and Path(given).suffix.lower() == ".inp":
                dofs = _renumbered(dofs, Path(given), len(mesh.points))
            return mesh_for(mesh, unknowns, dofs)
    if not (hasattr(given, "points") and hasattr(given, "cells_dict")):
        raise PbmorError(f"a mesh is a file's name or a meshio.Mesh, not {given!r:.80}")
    points = np.array(given.points, dtype=float, ndmin=2)
    if not (points.size and given.cells):
        raise PbmorError("the mesh has no cells")
    # Mesh generators add the faces and edges of the boundary.
    highest = max(block.dim for block in given.cells)
    kinds = dict.fromkeys(block.type for block in given.cells if block.dim == highest)
    cells = {kind: np.vstack([block.data for block in given.cells if block.type == kind]) for kind in kinds}
    where = _in_order(len(points), unknowns) if dofs is None else _by_node(len(points), dofs)
    return Mesh(points=np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), cells=cells, unknowns=where)


def _read(path: Path) -> Any:
    import meshio

    check_size(path, MAX_BINARY_BYTES)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio prints its failures, and may even exit
        cause = "" if isinstance(error, SystemExit) else f" ({error or type(error).__name__})"
        raise PbmorError(f"meshio cannot read it as a mesh{cause}") from None


def _renumbered(dofs: np.ndarray, deck: Path, points: int) -> np.ndarray:
    """By their place in the deck, since meshio drops the nodes' numbers. Those inside elements get 0."""
    blocks = re.findall(r"(?ims)^\*NODE *(?:,[^\n]*)?\n(.*?)(?=^\*|\Z)", read_text(deck, MAX_BINARY_BYTES))
    numbers = [int(number) for block in blocks for number in re.findall(r"(?m)^ *([0-9]+) *,", block)]
    if len(numbers) != points:
        raise PbmorError("list all of its nodes in one *NODE block, in the file itself")
    places = {number: place for place, number in enumerate(numbers, 1)}
    return np.column_stack([[places.get(node, 0) for node in dofs[:, 0].tolist()], dofs[:, 1]])


def _in_order(points: int, unknowns: int) -> np.ndarray:
    if unknowns not in range(points, (_DIRECTIONS + 1) * points, points):
        raise PbmorError(
            f"the mesh has {points:,} points, which does not fit the model's {unknowns:,} unknowns: "
            "list each unknown's node under 'dofs' in a model description"
        )
    return np.arange(unknowns).reshape(points, -1)


def _by_node(points: int, dofs: np.ndarray) -> np.ndarray:
    nodes, directions = dofs.T
    is_shown = (nodes >= 1) & (directions >= 1) & (directions <= _DIRECTIONS)
    if not is_shown.any():  # a temperature, which has the number 0 or 11
        is_shown, directions = nodes >= 1, np.ones_like(directions)
    if not is_shown.any():
        raise PbmorError("the mesh has none of the model's nodes")
    if nodes.max() > points:
        raise PbmorError(f"the model has a node {nodes.max()}, but the mesh only {points:,} points: number them from 1")
    where = np.full((points, directions[is_shown].max()), HELD)
    where[nodes[is_shown] - 1, directions[is_shown] - 1] = np.flatnonzero(is_shown)
    return where


def checked_series_path(path: Path) -> Path:
    if path.suffix.lower() != ".xdmf" or ":" in path.name:  # XDMF refers to its numbers as FILE:/NAME
        raise PbmorError(f"{path}: a field is saved as .xdmf, with no colon in the name")
    return path


def write_series(path: Path, mesh: Mesh, times: np.ndarray, fields: Iterable[dict[str, np.ndarray]]) -> None:
    """Each field has the shape (points, components)."""
    import h5py
    from meshio.xdmf import TimeSeriesWriter

    numbers = checked_series_path(path).with_suffix(".h5")
    with atomic(path) as partial, atomic(numbers) as partial_numbers, contextlib.ExitStack() as closing:
        # Entering the writer would put the numbers into the working directory.
        writer = closing.push(TimeSeriesWriter(partial))
        writer.h5_filename, writer.h5_file = numbers.name, h5py.File(partial_numbers, "w")
        writer.write_points_cells(mesh.points, list(mesh.cells.items()))
        for t, named in zip(times, fields, strict=True):
            writer.write_data(float(t), point_data={name: _as_vtk(values) for name, values in named.items()})


def _as_vtk(values: np.ndarray) -> np.ndarray:
    """A scalar, or a vector of three."""
    return values[:, 0] if values.shape[1] == 1 else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
