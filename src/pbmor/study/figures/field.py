"""The advection-diffusion model's mesh and field."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pbmor.api.holder import held_by
from pbmor.drawing.style import COLOURS, legend_of_all, panels
from pbmor.forms.prepare import Purpose
from pbmor.inputs.forcing import Forcing
from pbmor.models.advection import OBSERVED, advection_diffusion, p2_basis
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs

MOST_CELLS = 24  # every state is an output here, and a finer mesh would look no different


def mesh_and_field(cells: int, forcing: Forcing, point: np.ndarray) -> Figure:
    shown = min(cells, MOST_CELLS)
    basis = p2_basis(shown)
    fom = held_by(advection_diffusion(shown))
    inside = basis.complement_dofs(basis.get_dofs())
    at_end = forcing.at_its_end()
    field = np.full(basis.N, at_end.values[0, 2])
    field[inside] = GeneralSimulator(fom, Purpose.STATES)(Runs.under(at_end, point[None]), 1e-4).outputs[0, 0]

    figure, ((left, right),) = panels(1, 2, height=3.8)
    left.triplot(*basis.mesh.p, basis.mesh.t.T, color="grey", linewidth=0.5)
    left.plot(*basis.doflocs[:, inside], ".", color=COLOURS[0], markersize=30 / shown, label="an unknown")
    left.set_title(f"{fom.order:,} unknowns" + f" (the study has {cells} cells a side)" * (shown < cells))
    refined, values = basis.refinterp(np.nan_to_num(field), nrefs=2)
    colours = right.tripcolor(*refined.p, refined.t.T, values, shading="gouraud", cmap="cividis")
    figure.colorbar(colours, ax=right, label="temperature T")
    right.set_title(f"T at t = {forcing.times[-1]:g}\n{fom.parameters.describe(point)}")
    for axes in (left, right):
        side = OBSERVED[1] - OBSERVED[0]
        square = Rectangle((OBSERVED[0],) * 2, side, side, fill=False, edgecolor=COLOURS[1], linewidth=2, zorder=5)
        axes.add_patch(square).set(clip_on=False, label="the output is the mean in here")
        axes.set(
            aspect="equal", xlabel="x", ylabel="y", xlim=(-1, 1), ylim=(-1, 1), xticks=[-1, 0, 1], yticks=[-1, 0, 1]
        )
        axes.grid(False)
    legend_of_all(figure)
    return figure
