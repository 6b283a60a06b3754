"""A field on the surface of its mesh: full, reconstructed, and their difference."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pbmor.drawing.style import panels, wrapped
from pbmor.system.mesh import Mesh, shape_of

# Of each kind of cell, by its first corners. A triangle repeats its last.
_FACES = {
    "triangle": [[0, 1, 2, 2]],
    "quad": [[0, 1, 2, 3]],
    "tetra": [[0, 1, 2, 2], [0, 1, 3, 3], [1, 2, 3, 3], [0, 2, 3, 3]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4, 4], [1, 2, 4, 4], [2, 3, 4, 4], [3, 0, 4, 4]],
    "wedge": [[0, 1, 2, 2], [3, 4, 5, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
# Rows: to the right, up, and towards the viewer, who looks from the front, the right and above.
_VIEW = np.array([[0.866, 0.5, 0], [-0.211, 0.366, 0.906], [0.453, -0.785, 0.423]])
_SHADING = 0.25  # by how much a face that is turned away is darker, so that edges show


def fields_on_mesh(mesh: Mesh, full: np.ndarray, reduced: np.ndarray, title: str) -> Figure:
    """Of a vector, the length is drawn."""
    exact = mesh.values(full)
    approximate = mesh.values(reduced)
    fields = {"full": exact, "reconstructed": approximate, "difference": approximate - exact}
    shown = {
        name: np.nan_to_num(x[:, 0] if x.shape[1] == 1 else np.linalg.norm(x, axis=1)) for name, x in fields.items()
    }
    figure, (row,) = panels(1, 3, height=3.0)
    faces = _surface(mesh)
    for axes, (name, values) in zip(row, shown.items(), strict=True):
        extent = values if name == "difference" else shown["full"]
        colours = ScalarMappable(Normalize(extent.min(), extent.max()), "magma" if name == "difference" else "viridis")
        _draw(axes, mesh.points, faces, values, colours)
        axes.set(title=name, aspect="equal")
        axes.set_axis_off()
        figure.colorbar(colours, ax=axes, shrink=0.8, label="reconstructed - full" if name == "difference" else "state")
    figure.supxlabel(wrapped(title), fontsize=9)
    return figure


def _surface(mesh: Mesh) -> np.ndarray:
    """Return the shells, and the faces that only one solid cell has, with the shape (faces, 4)."""

    def faces_of(*shapes: str) -> np.ndarray:
        found = (cells[:, _FACES[shape_of(kind)]] for kind, cells in mesh.cells.items() if shape_of(kind) in shapes)
        return np.vstack([np.empty((0, 4), int), *(one.reshape(-1, 4) for one in found)])

    faces = faces_of("tetra", "pyramid", "wedge", "hexahedron")
    corners = np.sort(np.where(np.arange(4) * (faces[:, [2]] == faces[:, [3]]) == 3, -1, faces), axis=1)
    _, first, count = np.unique(corners, axis=0, return_index=True, return_counts=True)
    return np.vstack([faces[first[count == 1]], faces_of("triangle", "quad")])


def _draw(axes: Axes, points: np.ndarray, faces: np.ndarray, values: np.ndarray, colours: ScalarMappable) -> None:
    seen = points @ _VIEW.T if np.ptp(points[:, 2]) else points
    if not len(faces):
        axes.scatter(seen[:, 0], seen[:, 1], c=colours.to_rgba(values), s=12)
        return
    faces = faces[np.argsort(seen[faces, 2].mean(axis=1))]
    normals = np.cross(seen[faces[:, 1]] - seen[faces[:, 0]], seen[faces[:, 2]] - seen[faces[:, 0]])
    facing = np.abs(normals[:, [2]]) / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    shades = np.asarray(colours.to_rgba(values[faces].mean(axis=1)))[:, :3] * (1 - _SHADING * (1 - facing))
    axes.add_collection(PolyCollection(list(seen[faces, :2]), facecolors=shades, edgecolors=shades, linewidths=0.3))
    axes.autoscale()
