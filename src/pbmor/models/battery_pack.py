"""A row of prismatic battery cells on a water-cooled plate."""

import numpy as np
import scipy.sparse as sp

from pbmor.api.system import BilinearSystem
from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.models.finite_volumes import MAX_ORDER, exchange, neighbours, selection
from pbmor.progress.tasks import long_task
from pbmor.system.mesh import Mesh

_CELL_SIZE = np.array([0.027, 0.148, 0.091])  # m: along the row, across it, and upwards
_CELL_CONDUCTIVITY = np.array([1.0, 25.0, 25.0])  # W / (m K): it is low across the electrodes
_SPACER = 40.0  # W / (m^2 K), between two cells
_PLATE_THICKNESS = 0.004  # m
_CHANNEL_DEPTH = 0.002  # m
_PLATE_CONDUCTIVITY = 200.0
_CELL_CAPACITY = 2.3e6  # J / (m^3 K)
_PLATE_CAPACITY = 2.4e6  # J / (m^3 K)
_WATER_CAPACITY = 3.6e6  # J / (m^3 K)
_FULL_FLOW = 120  # W / K: the heat capacity that the water carries at the pump's full speed


def battery(cells: int = 24, grid: int = 6) -> BilinearSystem:
    """A battery pack with its pump, its inlet temperature, and a heat source in each cell. Finite volumes.

    ::

        M T' = -(K + h_pad K_pad + (400 + 3500 flow^0.8) K_film + 120 flow S) T + B q + 120 flow T_in b

    The cells stand on a thermal pad, and that on an aluminium plate. Water flows below it along the row, which S
    describes by upwind differences. All starts at 25 degrees Celsius.

    Parameters
    ----------
    cells : int, default 24
    grid : int, default 6
        Finite volumes along each edge of a cell. The order is cells (grid^3 + grid^2 + grid), by default 6,192.

    Returns
    -------
    BilinearSystem
        The inputs are each cell's heat q0, q1, ... up to 20 W, the pump's share of full ``flow`` from 0.05 to 1, and
        ``T_in`` from 15 to 35 degrees. The outputs are each cell's mean temperature, and the water's at the outlet.
        The parameter h_pad is the pad's conductance in W / (m^2 K). The mesh shows the cells, for `write_field`.

    Examples
    --------
    At rest, the water carries away all heat:

    >>> import pbmor
    >>> pack = pbmor.models.battery(cells=3, grid=2)
    >>> pack.steady_state([20, 20, 20, 0.5, 25], p=1000)[-1].round(6)
    np.float64(26.0)
    """
    order = whole_number(cells, "cells") * sum(whole_number(grid, "grid") ** k for k in (1, 2, 3))
    if order > MAX_ORDER:
        raise PbmorError(f"the pack would have {order:,} states; the limit is {MAX_ORDER:,}")
    with long_task("battery", "assembling"):
        length = cells * grid
        step = _CELL_SIZE / grid
        inside, plate, water = np.split(np.arange(order), np.cumsum([length * grid**2, length * grid]))
        inside = inside.reshape(cells, grid, grid, grid)
        plate = plate.reshape(length, grid)
        volume = step.prod()
        floor = step[0] * step[1]

        within_cells = _CELL_CONDUCTIVITY * volume / step**2
        within_plate = _PLATE_CONDUCTIVITY * floor * _PLATE_THICKNESS / step[:2] ** 2
        links = [(G, *neighbours(inside, axis)) for axis, G in enumerate(within_cells, 1)]
        links += [(G, *neighbours(plate, axis)) for axis, G in enumerate(within_plate)]
        links.append((_SPACER * step[1] * step[2], inside[:-1, -1], inside[1:, 0]))
        here = selection(water, order)
        upstream = sp.eye_array(length, k=-1) @ selection(water, order)

        means = np.eye(cells, cells + 1).repeat(grid**3, axis=0) / grid**3
        sensors = np.pad(means, ((0, order - inside.size), (0, 0)))
        sensors[water[-1], cells] = 1
        capacities = [_CELL_CAPACITY * volume, _PLATE_CAPACITY * floor * _PLATE_THICKNESS]
        capacities.append(_WATER_CAPACITY * grid * floor * _CHANNEL_DEPTH)
        system = BilinearSystem(
            E=sp.diags_array(np.repeat(capacities, [inside.size, plate.size, water.size])),
            A={
                "-1": sum(G * exchange(first, second, order) for G, first, second in links),
                "-h_pad": floor * exchange(inside[..., 0].reshape(plate.shape), plate, order),
                "-(400 + 3500*flow**0.8)": floor * exchange(plate, water[:, None], order),
                f"-{_FULL_FLOW}*flow": here.T @ (here - upstream),
            },
            B=np.pad(sensors[:, :cells], ((0, 0), (0, 2))),
            f={f"{_FULL_FLOW}*flow*T_in": np.arange(order) == water[0]},
            C=sensors.T,
            x0=25,
            parameters={"h_pad": (500, 2000)},
            input_names=[*(f"q{k} [W]" for k in range(cells)), "flow", "T_in [\u00b0C]"],
            output_names=[*(f"cell {k} [\u00b0C]" for k in range(cells)), "outlet [\u00b0C]"],
            input_range=[*[(0, 20)] * cells, (0.05, 1), (15, 35)],
            time_scale=1800,
        )
        system.mesh = Mesh.of_grid(inside.reshape(length, grid, grid), step) if grid > 1 else None
        return system
