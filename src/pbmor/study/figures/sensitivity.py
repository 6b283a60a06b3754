"""Sobol indices over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pbmor.drawing.style import COLOURS, MOST_OUTPUTS, legend_above, literal, panels
from pbmor.system.ports.names import name_and_unit

_LINES = {"first order": "--", "total": "-"}


def indices_over_time(
    times: np.ndarray, indices: np.ndarray, parameters: Sequence[str], inputs: list[str], labels: Sequence[str]
) -> Figure:
    """`indices` is `Indices.over_time`. Of many parameters, those with the largest total indices are drawn."""
    largest = np.nan_to_num(indices[0, 1]).reshape(len(parameters), -1).max(axis=1)
    shown = np.sort(np.argsort(-largest, kind="stable")[: len(COLOURS)])
    figure, grid = panels(min(indices.shape[-1], MOST_OUTPUTS), len(inputs), height=2.2, sharey=True)
    for (output, j), axes in np.ndenumerate(grid):
        for colour, k in zip(COLOURS, shown, strict=False):
            for kind, line in enumerate(_LINES.values()):
                estimate, low, high = indices[:, kind, k, j, :, output]
                axes.fill_between(times, low, high, color=colour, alpha=0.12, linewidth=0)
                axes.plot(times, estimate, line, color=colour, linewidth=1.2)
        title = f"{inputs[j]}: {literal(name_and_unit(labels[output])[0])}"
        axes.set(title=title, xlabel="t", ylabel="share of the variance", xlim=times[[0, -1]], ylim=(-0.05, 1.1))
    handles = [Line2D([], [], color=colour, label=parameters[k]) for colour, k in zip(COLOURS, shown, strict=False)]
    legend_above(
        figure, handles + [Line2D([], [], color="black", ls=line, label=kind) for kind, line in _LINES.items()]
    )
    return figure
