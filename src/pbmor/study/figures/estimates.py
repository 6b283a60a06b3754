"""Estimated errors against measured ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pbmor.drawing.style import COLOURS, legend_above, panels_in_rows
from pbmor.study.figures.by_parameter import ERROR_FLOOR
from pbmor.study.sweep.samples import Samples

_MOST_COLUMNS = 3


def estimates_against_measurements(samples: Samples, inputs: Sequence[str], agreement: float) -> Figure:
    """Draw a panel for each input, with a point for each sample that the full model has run.

    A band shows the factor within which they count as agreeing.
    """
    kinds = {"random samples": samples.is_random, "chosen by estimate": samples.is_checked & ~samples.is_random}
    pairs = np.maximum(np.stack([samples.error, samples.estimated_error], axis=-1), ERROR_FLOOR)
    columns = min(len(inputs), _MOST_COLUMNS) if len(inputs) != 4 else 2
    figure, placed = panels_in_rows(len(inputs), columns, height=3.3)
    for j, (name, axes) in enumerate(zip(inputs, placed, strict=True)):
        values = pairs[samples.is_checked, j]
        values = values[np.isfinite(values)]
        ends = np.array([values.min() / agreement, values.max() * agreement] if values.size else [0.1, 1])
        band: dict[str, Any] = {
            "color": "black",
            "alpha": 0.08,
            "linewidth": 0,
            "label": f"within a factor of {agreement:g}",
        }
        axes.fill_between(ends, ends / agreement, ends * agreement, **band)
        axes.plot(ends, ends, color="black", linewidth=0.6, label="equal")
        for (label, rows), colour in zip(kinds.items(), COLOURS, strict=False):
            if rows.any():
                measured, estimated = pairs[rows, j].T
                axes.scatter(measured, estimated, s=16, color=colour, linewidths=0, label=label, zorder=3)
        axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, title=name)
        axes.set(xlabel="measured error", ylabel="estimated error")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ends[1] < 30 * ends[0] else (1,)))
            axis.set_major_formatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e"))
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    legend_above(figure, placed[0].get_legend_handles_labels()[0])
    return figure
