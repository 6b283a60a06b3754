"""Outputs over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pbmor.study.figures.style import COLOURS, MOST_OUTPUTS, panels, wrapped

_STYLES: dict[str, dict[str, Any]] = {
    "nonlinear": {"color": COLOURS[2], "linewidth": 1.0},
    "full": {"color": COLOURS[0], "linewidth": 3.2, "alpha": 0.4},
    "reduced": {"color": COLOURS[1], "linewidth": 1.3, "linestyle": "--"},
}


def draw_curves(axes: Axes, times: np.ndarray, curves: Mapping[str, np.ndarray]) -> list[Line2D]:
    """One output is coloured by model, and several by output. Returns the handles for a legend."""
    count = next(iter(curves.values())).shape[1]
    handles = []
    for kind, outputs in curves.items():
        for k, y in enumerate(outputs.T[:MOST_OUTPUTS]):
            (line,) = axes.plot(times, y, **_STYLES[kind])
            if count > 1:
                line.set_color(COLOURS[k])
        style: dict[str, Any] = _STYLES[kind] | ({"color": "black"} if count > 1 else {})
        handles.append(Line2D([], [], label=kind, **style))
        if np.isnan(outputs).all():
            axes.text(0.5, 0.4 + 0.1 * len(handles), f"the {kind} model failed", ha="center", transform=axes.transAxes)
    axes.set(xlabel="t", ylabel="y")
    return handles + _output_handles(count)


def outputs_at_test_points(
    times: np.ndarray, curves: Mapping[str, np.ndarray], inputs: list[str], labels: list[str]
) -> Figure:
    figure, grid = panels(len(labels), len(inputs), height=2.3)
    for (row, column), axes in np.ndenumerate(grid):
        handles = draw_curves(axes, times, {kind: outputs[row, column] for kind, outputs in curves.items()})
        axes.set_title(wrapped(f"{inputs[column]}: {labels[row]}"))
    figure.legend(handles=handles, loc="outside upper center", ncols=6)
    return figure


def envelopes(times: np.ndarray, envelope: np.ndarray, inputs: list[str], samples: int) -> Figure:
    figure, grid = panels(1, len(inputs))
    for j, axes in enumerate(grid[0]):
        for colour, (lowest, mean, highest) in zip(COLOURS, np.moveaxis(envelope[:, j], 2, 0), strict=False):
            axes.fill_between(times, lowest, highest, color=colour, alpha=0.2, linewidth=0)
            axes.plot(times, mean, color=colour)
        axes.set(title=f"{inputs[j]}: range and mean of {samples:,} sample(s)", xlabel="t", ylabel="y")
    if handles := _output_handles(envelope.shape[-1]):
        figure.legend(handles=handles, loc="outside upper center", ncols=6)
    return figure


def single_run(times: np.ndarray, outputs: np.ndarray, title: str) -> Figure:
    figure, ((axes,),) = panels(1, 1, height=3.4)
    for colour, y in zip(COLOURS, outputs.T, strict=False):
        axes.plot(times, y, color=colour)
    axes.set(title=title, xlabel="t", ylabel="y")
    if handles := _output_handles(outputs.shape[1]):
        figure.legend(handles=handles, loc="outside right upper")
    return figure


def _output_handles(count: int) -> list[Line2D]:
    handles = [
        Line2D([], [], color=COLOURS[k], label=f"y{k + 1}") for k in range(min(count, MOST_OUTPUTS) * (count > 1))
    ]
    if count > MOST_OUTPUTS:
        handles.append(Line2D([], [], linestyle="", label=f"of {count} outputs"))
    return handles
