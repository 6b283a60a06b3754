"""Fields on a mesh as an XDMF time series, which ParaView opens."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.files import atomic
from pbmor.io.meshes import drawable
from pbmor.system.mesh import CORNERS, Mesh, shape_of


def checked_series_path(path: Path) -> Path:
    if path.suffix.lower() != ".xdmf" or ":" in path.name:  # XDMF refers to its numbers as FILE:/NAME
        raise PbmorError(f"{path}: a field is saved as .xdmf, with no colon in the name")
    return path


def write_series(path: Path, mesh: Mesh, times: np.ndarray, fields: Iterable[dict[str, np.ndarray]]) -> None:
    """Write the named fields of each time. Each has the shape (points, components)."""
    import h5py
    from meshio.xdmf import TimeSeriesWriter

    numbers = checked_series_path(path).with_suffix(".h5")
    with atomic(path) as partial, atomic(numbers) as partial_numbers, contextlib.ExitStack() as closing:
        # Entering the writer would put the numbers into the working directory.
        writer = closing.push(TimeSeriesWriter(partial))
        writer.h5_filename = numbers.name
        writer.h5_file = h5py.File(partial_numbers, "w")
        _write_mesh(writer, mesh.points, drawable(mesh.cells.items()))
        for t, named in zip(times, fields, strict=True):
            writer.write_data(float(t), point_data={name: _as_vtk(values) for name, values in named.items()})


def _write_mesh(writer: Any, points: np.ndarray, cells: dict[str, np.ndarray]) -> None:
    """Cells are drawn by their corners if XDMF has no name for them, or if there are several types."""
    from meshio.xdmf.common import meshio_to_xdmf_type

    if len(cells) > 1 or cells.keys() - meshio_to_xdmf_type.keys():
        cells = drawable((shape_of(kind), block[:, : CORNERS[shape_of(kind)]]) for kind, block in cells.items())
    if len(cells) == 1:
        writer.write_points_cells(points, list(cells.items()))
    else:
        writer.write_points_cells(points, [])
        _write_mixed_cells(writer, writer.domain.find("Grid[@GridType='Uniform']"), cells)


def _write_mixed_cells(writer: Any, grid: Element, cells: dict[str, np.ndarray]) -> None:
    """Each cell is led by its type, and a line also by its number of points. meshio fails on those lines."""
    from meshio.xdmf.common import meshio_type_to_xdmf_index

    rows = []
    for kind, block in cells.items():
        lead = [meshio_type_to_xdmf_index[kind], *[block.shape[1]] * (kind in ("vertex", "line"))]
        rows.append(np.hstack([np.tile(lead, (len(block), 1)), block]).ravel())
    stream = np.concatenate(rows).astype(np.int64)
    topology = SubElement(grid, "Topology", TopologyType="Mixed", NumberOfElements=str(sum(map(len, cells.values()))))
    item = SubElement(topology, "DataItem", DataType="Int", Dimensions=str(len(stream)), Format="HDF", Precision="8")
    item.text = writer.numpy_to_xml_string(stream)


def _as_vtk(values: np.ndarray) -> np.ndarray:
    """VTK takes a scalar, or a vector of three."""
    return values[:, 0] if values.shape[1] == 1 else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
