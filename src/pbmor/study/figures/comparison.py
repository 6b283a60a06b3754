"""Reductions side by side."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pbmor.drawing.style import COLOURS, panels

CEILING = 1.0
_AXES = {
    "order": ("order", 1),
    "online_seconds": ("online time per simulation (µs)", 1e6),
    "offline_seconds": ("offline time (s)", 1),
}


def comparison(summary: pd.DataFrame) -> Figure:
    """The worst error over all inputs, with one line for each entry of the config. `summary` holds one study."""
    figure, grid = panels(1, 3, height=3.4, sharey=True)
    runs = summary.groupby(["family", "reduction"], sort=False)[["worst_error", "stable", *_AXES]].max()
    for axes, (column, (label, unit)) in zip(grid[0], _AXES.items(), strict=True):
        for (family, group), colour, marker in zip(
            runs.groupby("family", sort=False), cycle(COLOURS), cycle("osD^v<>P*")
        ):
            ordered = group.sort_values("order")
            x = ordered[column] * unit
            y = ordered.worst_error.clip(1e-16, CEILING)
            axes.plot(x, y, color=colour, marker=marker, markersize=5, linewidth=1.2, label=family)
            unstable = ~ordered.stable.astype(bool)
            axes.plot(x[unstable], y[unstable], marker, color=colour, markersize=5, markerfacecolor="white")
        axes.set(xlabel=label, yscale="log", xscale="linear" if column == "order" else "log")
        if column == "order":
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        else:
            axes.xaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if runs[column].max() < 100 * runs[column].min() else (1,))
            )
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
    grid[0, 0].set_ylabel(f"{summary.study.iloc[0]}: worst error")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return figure
