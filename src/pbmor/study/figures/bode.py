"""Frequency responses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pbmor.drawing.style import COLOURS, legend_above, literal, panels, wrapped
from pbmor.linalg.arrays import reciprocal
from pbmor.study.figures.outputs import STYLES

_MOST_CHANNELS = 3


def bode(
    omega: np.ndarray, responses: Mapping[str, np.ndarray], inputs: Sequence[str], outputs: Sequence[str], title: str
) -> Figure:
    """Each response has the shape (frequencies, outputs, inputs). With "full" and "reduced", their gap is drawn too.

    There is a column for each of the first few pairs of an input and an output that it reaches.
    """
    first = next(iter(responses.values()))
    reached = np.argwhere(np.abs(first).max(axis=0).T > 0)
    channels = reached[:_MOST_CHANNELS] if len(reached) else [(0, 0)]
    figure, grid = panels(2, len(channels), height=2.2)
    handles = [Line2D([], [], label=kind, **STYLES[kind]) for kind in responses]
    gap_style: dict[str, Any] = {"color": COLOURS[-1], "linewidth": 1.0}
    for (above, below), (j, i) in zip(grid.T, channels, strict=True):
        phases = np.unwrap(np.angle(first[:, i, j]))
        for kind, H in responses.items():
            above.plot(omega, np.abs(H[:, i, j]), **STYLES[kind])
            apart = np.angle(H[:, i, j] * np.conj(first[:, i, j]) * reciprocal(np.abs(first[:, i, j])))
            below.plot(omega, np.degrees(phases + apart), **STYLES[kind])
        if len(responses) > 1:
            above.plot(omega, np.abs(responses["reduced"] - first)[:, i, j], **gap_style)
        above.set(
            title=literal(f"{inputs[j]} to {outputs[i]}"), xscale="log", yscale="log" if len(reached) else "linear"
        )
        below.set(xlabel="frequency [rad / unit of time]", xscale="log")
    grid[0, 0].set_ylabel("magnitude")
    grid[1, 0].set_ylabel("phase [degrees]")
    more = f"; {len(channels)} of {len(reached)} pairs" * (len(reached) > len(channels))
    figure.supxlabel(wrapped(title) + more, fontsize=9)
    legend_above(figure, [*handles, Line2D([], [], label="error", **gap_style)] if len(responses) > 1 else [])
    return figure
