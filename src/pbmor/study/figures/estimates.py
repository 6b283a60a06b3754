"""Estimated errors against measured ones."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pbmor.drawing.style import COLOURS, legend_above, panels
from pbmor.study.storage.records import Record

_FLOOR = 1e-16
_MOST_COLUMNS = 3
_KINDS = {"random_pairs": ("random samples", COLOURS[0]), "worst_pairs": ("the worst by estimate", COLOURS[1])}


def estimates_against_measurements(record: Record, agreement: float) -> Figure:
    """Draw a panel for each input, with a point for each sample that the full model has run.

    A band shows the factor within which they count as agreeing.
    """
    inputs = list(record["by_input"])
    columns = min(len(inputs), _MOST_COLUMNS) if len(inputs) != 4 else 2
    figure, grid = panels(math.ceil(len(inputs) / columns), columns, height=3.3)
    for axes in grid.flat[len(inputs) :]:
        axes.remove()
    for j, (name, axes) in enumerate(zip(inputs, grid.flat, strict=False)):
        shown = {key: np.maximum(record[key][:, :, j], _FLOOR) for key in _KINDS}
        values = np.concatenate([pairs[np.isfinite(pairs)] for pairs in shown.values()])
        ends = np.array([values.min() / agreement, values.max() * agreement] if values.size else [0.1, 1])
        band = {"color": "black", "alpha": 0.08, "linewidth": 0, "label": f"within a factor of {agreement:g}"}
        axes.fill_between(ends, ends / agreement, ends * agreement, **band)
        axes.plot(ends, ends, color="black", linewidth=0.6)
        for key, (label, colour) in _KINDS.items():
            if len(shown[key]):
                axes.scatter(*shown[key].T, s=16, color=colour, linewidths=0, label=label, zorder=3)
        axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, title=name)
        axes.set(xlabel="measured error", ylabel="estimated error")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ends[1] < 30 * ends[0] else (1,)))
            axis.set_major_formatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e"))
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    legend_above(figure, grid[0, 0].get_legend_handles_labels()[0])
    return figure
