"""A chip on a finned heat sink under a fan, in three dimensions."""

import itertools

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.progress.tasks import long_task
from pbmor.system.mesh import AROUND_A_CUBE, Mesh

MAX_REFINE = 20
_BLOCKS = (9, 8, 6)  # the body is made of cubes of this side, in metres; `refine` cuts each edge of them
_SIDE = 0.005
_CHIP_CAPACITY = 1.6e6  # J / (m^3 K)
_SINK_CAPACITY = 2.4e6  # J / (m^3 K)
# Of a linear element of unit length.
_MASS = np.array([[2, 1], [1, 2]]) / 6
_STIFFNESS = np.array([[1, -1], [-1, 1]])


def heat_sink(refine: int = 2) -> BilinearSystem:
    """A chip in the base of a block with five fins, cooled by a fan. Trilinear finite elements on cubes.

    ::

        M T' = -(k_chip K_chip + k_sink K_sink + (h0 + u2) S) T + f u1

    The block measures 45 x 40 x 30 mm, and its upper half is cut into fins. S holds the surface from the fins' roots
    up. Temperatures are those above the air.

    Parameters
    ----------
    refine : int, default 2
        Cells per 5 mm, from 1 to 20. With 2, 4, 6 and 14 the order is 3,791, 25,773, 82,075 and 973,043.

    Returns
    -------
    BilinearSystem
        The inputs are the chip's power in W, up to 50, and the film coefficient that the fan adds in W / (m^2 K), up
        to 300. The outputs are the chip's mean temperature, and those of a lower corner and of the middle fin's tip.
        The parameters are the conductivities k_chip and k_sink, and the film coefficient h0 in still air.
        It comes with its mesh, for `BilinearSystem.write_field`.

    Examples
    --------
    >>> import pbmor
    >>> fom = pbmor.models.heat_sink(refine=1)
    >>> fom.order, list(fom.parameters)
    (630, ['k_chip', 'k_sink', 'h0'])
    """
    if whole_number(refine, "refine") > MAX_REFINE:
        raise PbmorError(f"refine is {refine}; the limit is {MAX_REFINE}")
    with long_task("heat_sink", "assembling"):
        mesh = _Mesh(refine)
        x, y, z = np.indices(mesh.solid.shape) // refine
        chip = (x >= 3) & (x < 6) & (y >= 2) & (y < 6) & (z == 0)
        sink = mesh.solid & ~chip
        mass = mesh.h**3 * _kron(_MASS, _MASS, _MASS)
        stiffness = mesh.h * np.sum([_kron(*np.roll([_STIFFNESS, _MASS, _MASS], k, axis=0)) for k in range(3)], axis=0)
        chip_mass = mesh.assembled(chip, mass)
        surface = mesh.cooled_surface()
        heating = chip_mass.sum(axis=1) / chip_mass.sum()
        sensors = np.zeros((2, mesh.order))
        sensors[0, mesh.node[0, 0, 0]] = sensors[1, mesh.node[9 * refine // 2, 4 * refine, -1]] = 1
        system = BilinearSystem(
            E=_CHIP_CAPACITY * chip_mass + mesh.assembled(sink, _SINK_CAPACITY * mass),
            A={"-k_chip": mesh.assembled(chip, stiffness), "-k_sink": mesh.assembled(sink, stiffness), "-h0": surface},
            N=[None, -surface],
            B=np.column_stack([heating, np.zeros(mesh.order)]),
            C=np.vstack([heating, sensors]),
            parameters={"k_chip": (20, 150, "log"), "k_sink": (100, 400), "h0": (5, 25)},
            input_range=[[0, 50], [0, 300]],
            time_scale=200,
            input_names=["power [W]", "fan [W/(m^2 K)]"],
            output_names=["chip [K]", "corner [K]", "fin tip [K]"],
        )
        system.mesh = mesh.for_fields()
        return system


class _Mesh:
    """All cells are equal, so one element matrix serves them all. That saves much time and memory."""

    def __init__(self, refine: int) -> None:
        self.h = _SIDE / refine
        self.root = 3 * refine  # the fins' first layer of cells
        x, _, z = np.indices([refine * count for count in _BLOCKS])
        self.solid = (z < self.root) | (x // refine % 2 == 0)
        is_used = np.zeros(np.add(self.solid.shape, 1), bool)
        for corner in self._corners():
            is_used[corner] |= self.solid
        self.order = int(is_used.sum())
        self.node = (np.cumsum(is_used) - 1).reshape(is_used.shape).astype(np.int32)

    def assembled(self, cells: np.ndarray, element: np.ndarray) -> sp.csr_array:
        nodes = np.array([self.node[corner][cells] for corner in self._corners()])  # (8, cells)
        total = sp.csr_array((self.order, self.order))
        for row, entries in zip(nodes, element, strict=True):
            used = np.flatnonzero(np.abs(entries) > 1e-12 * np.abs(element).max())
            where = np.tile(row, len(used)), nodes[used].ravel()
            total += sp.csr_array((np.repeat(entries[used], len(row)), where), shape=total.shape)
        return total

    def cooled_surface(self) -> sp.csr_array:
        layer = np.indices(self.solid.shape)[2]
        padded = np.pad(self.solid, 1)
        total = sp.csr_array((self.order, self.order))
        for axis, side in itertools.product(range(3), range(2)):
            neighbour = np.roll(padded, 1 - 2 * side, axis)[1:-1, 1:-1, 1:-1]
            faces_up = (axis, side) == (2, 1)
            factors = [_MASS] * 3
            factors[axis] = np.diag([1 - side, side])
            total += self.assembled(
                self.solid & ~neighbour & (layer + faces_up >= self.root), self.h**2 * _kron(*factors)
            )
        return total

    def for_fields(self) -> Mesh:
        first_places = np.unique(self.node, return_index=True)[1]  # unused places repeat the number before them
        points = self.h * np.column_stack(np.unravel_index(first_places, self.node.shape))
        corners = np.column_stack([self.node[corner][self.solid] for corner in self._corners()])
        cells = {"hexahedron": corners[:, AROUND_A_CUBE]}
        return Mesh(points=points, cells=cells, unknowns=np.arange(self.order)[:, None])

    def _corners(self) -> list[tuple[slice, ...]]:
        """For each corner of a cell, the part of the grid of nodes that all cells have there."""
        return list(itertools.product([slice(None, -1), slice(1, None)], repeat=3))


def _kron(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.kron(x, np.kron(y, z))
