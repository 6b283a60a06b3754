"""A ceramic heater plate in a vacuum chamber."""

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.models.finite_volumes import MAX_ORDER, neighbours, selection
from pbmor.progress.tasks import long_task
from pbmor.system.mesh import Mesh

_SIDE = 0.15  # m, of a quarter of the plate
_THICKNESS = 0.012  # m
_CAPACITY = 2.5e6  # J / (m^3 K)
_RADII = (0, 0.06, 0.11, 0.15)  # m, between which the heaters lie
_LEAST_GRID = 4  # with fewer volumes, a ring would hold none


def hot_plate(grid: int = 24, layers: int = 6) -> BilinearSystem:
    """A quarter of a square plate that three rings heat from below, up to about 1,100 K. Finite volumes.

    ::

        c T' = div(k (300 / T)^1.2 grad T),     and on top a loss of  5.67e-8 emissivity (T^4 - T_wall^4).

    Both are pointwise laws: one at each face between two volumes, and one at each face on top. All starts at 300 K.

    Parameters
    ----------
    grid : int, default 24
        Volumes along each side.
    layers : int, default 6
        Volumes through the thickness. The order is grid^2 layers, by default 3,456.

    Returns
    -------
    BilinearSystem
        The inputs are the powers of the inner, middle and outer ring, and the temperature of the chamber's wall. The
        outputs are the top's temperatures at the centre, at the middle of an edge, and at a corner. The parameters are
        the emissivity, and the conductivity k at 300 K. It comes with its mesh, for `BilinearSystem.write_field`.

    Examples
    --------
    >>> import pbmor
    >>> plate = pbmor.models.hot_plate(grid=6, layers=2)
    >>> plate.order, [law["into"].shape[1] for law in plate.pointwise]
    (72, [36, 156])
    """
    order = whole_number(grid, "grid", least=_LEAST_GRID) ** 2 * whole_number(layers, "layers")
    if order > MAX_ORDER:
        raise PbmorError(f"the plate would have {order:,} states; the limit is {MAX_ORDER:,}")
    with long_task("hot_plate", "assembling"):
        states = np.arange(order).reshape(grid, grid, layers)
        step = np.array([_SIDE, _SIDE, _THICKNESS]) / states.shape
        faces = [neighbours(states, axis) for axis in range(3)]
        before, after = (selection(np.concatenate(side, axis=None), order) for side in zip(*faces, strict=True))
        area_per_length = np.repeat(step.prod() / step**2, [first.size for first, _ in faces])
        top = selection(states[..., -1], order)

        ring = np.digitize(np.hypot(*(np.indices((grid, grid)) + 0.5)) * step[0], _RADII[1:])
        heaters = np.zeros((order, 4))
        for k in range(3):
            heaters[states[ring == k, 0], k] = 1 / np.count_nonzero(ring == k)
        radiation = {
            "law": "-5.67e-8*emissivity*(T**4 - T_wall**4)",
            "of": {"T": top},
            "into": step[0] * step[1] * top.T,
        }
        conduction = {
            "law": "-k*(300/T)**1.2*drop",
            "of": {"T": (before + after) / 2, "drop": before - after},
            "into": (before - after).T @ sp.diags_array(area_per_length),
        }
        system = BilinearSystem(
            E=_CAPACITY * step.prod() * sp.eye_array(order),
            A=sp.csr_array((order, order)),
            B=heaters,
            C=selection(states[[0, -1, -1], [0, 0, -1], -1], order),
            x0=300,
            pointwise=[radiation, conduction],
            parameters={"emissivity": (0.3, 0.9), "k": (100, 180)},
            input_names=["inner [W]", "middle [W]", "outer [W]", "T_wall [K]"],
            output_names=["centre [K]", "edge [K]", "corner [K]"],
            input_range=[(0, 150), (0, 350), (0, 450), (290, 400)],
            time_scale=1800,
        )
        system.mesh = Mesh.of_grid(states, step) if layers > 1 else None
        return system
