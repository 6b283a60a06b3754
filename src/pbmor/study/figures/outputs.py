"""Outputs over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from pbmor.drawing.peaks import MOST_POINTS, peak_rows, with_its_peaks
from pbmor.drawing.style import COLOURS, MOST_OUTPUTS, legend_above, literal, panels, wrapped
from pbmor.linalg.arrays import reciprocal
from pbmor.system.ports.names import name_and_unit
from pbmor.wording import counted

STYLES: dict[str, dict[str, Any]] = {
    "nonlinear": {"color": COLOURS[2], "linewidth": 1.0},
    "full": {"color": COLOURS[0], "linewidth": 3.2, "alpha": 0.4},
    "reduced": {"color": COLOURS[1], "linewidth": 1.3, "linestyle": "--"},
}
_BAND_OPACITY = 0.14
_MOST_BANDS = 3  # of many outputs, which are then mostly alike and would cover each other
_ERROR_SHARE = 0.55  # of the outputs' panel, for the height of the one below
_SMALLEST_ERROR = 1e-4  # of the largest, that the error panel shows: every crossing would be a plunge


def draw_comparison(
    axes: Axes, times: np.ndarray, curves: Mapping[str, np.ndarray], labels: Sequence[str]
) -> tuple[Axes, list[Line2D]]:
    """Splits the axes: outputs above, and the reduced model's error below. Returns the upper and a legend's handles.

    One output is coloured by model, and several by output.
    """
    figure = axes.figure
    place = axes.get_subplotspec()
    assert place is not None
    axes.remove()
    halves = place.subgridspec(2, 1, height_ratios=[1, _ERROR_SHARE])
    above = figure.add_subplot(halves[0])
    below = figure.add_subplot(halves[1], sharex=above)
    above.tick_params(labelbottom=False)
    handles = []
    for kind, outputs in curves.items():
        style: dict[str, Any] = STYLES[kind] | ({"color": "black"} if len(labels) > 1 else {})
        for colour, y in zip(COLOURS, outputs.T[shown_outputs(len(labels))], strict=False):
            (line,) = above.plot(times, y, **style)
            if len(labels) > 1:
                line.set_color(colour)
        handles.append(Line2D([], [], label=kind, **style))
        if np.isnan(outputs).all():
            above.text(0.5, 0.2 * len(handles), f"the {kind} model failed", ha="center", transform=above.transAxes)
    above.set(ylabel=_axis_label(labels))
    _draw_errors(below, times, curves["full"], curves["reduced"])
    return above, handles + _output_handles(labels)


def _draw_errors(axes: Axes, times: np.ndarray, full: np.ndarray, reduced: np.ndarray) -> None:
    errors = np.abs(reduced - full) * reciprocal(np.abs(full).max(axis=0))
    label = "error / peak"
    colours = COLOURS if errors.shape[1] > 1 else COLOURS[1:]
    if errors.shape[1] > MOST_OUTPUTS:
        errors = errors.max(axis=1, keepdims=True)
        colours = ["black"]
        label = f"{label},\nworst output"
    for colour, error in zip(colours, errors.T, strict=False):
        axes.plot(times, error, color=colour, linewidth=1)
    axes.set(xlabel="t", ylabel=label)
    largest = errors.max()
    if 0 < largest < np.inf:
        axes.set(yscale="log", ylim=(_SMALLEST_ERROR * largest, 3 * largest))
        axes.yaxis.set_major_locator(LogLocator(numticks=4))


def outputs_at_test_points(
    times: np.ndarray, curves: Mapping[str, np.ndarray], labels: Sequence[str], inputs: list[str], points: list[str]
) -> Figure:
    figure, grid = panels(len(points), len(inputs), height=3.1)
    for (row, column), axes in np.ndenumerate(grid):
        shown = {kind: outputs[row, column] for kind, outputs in curves.items()}
        above, handles = draw_comparison(axes, times, shown, labels)
        above.set_title(wrapped(f"{inputs[column]}: {points[row]}"))
    legend_above(figure, handles)
    return figure


def envelopes(
    times: np.ndarray,
    envelope: np.ndarray,
    quantiles: np.ndarray,
    labels: Sequence[str],
    inputs: list[str],
    samples: int,
) -> Figure:
    """`envelope` holds the lowest, mean and highest curves, and `quantiles` five from 5% to 95%."""
    figure, grid = panels(1, len(inputs))
    for j, axes in enumerate(grid[0]):
        for k, colour in zip(shown_outputs(len(labels), _MOST_BANDS), COLOURS, strict=False):
            lowest, mean, highest = envelope[:, j, :, k]
            for low, high in ((lowest, highest), quantiles[[0, 4], j, :, k], quantiles[[1, 3], j, :, k]):
                axes.fill_between(times, low, high, color=colour, alpha=_BAND_OPACITY, linewidth=0)
            axes.plot(times, mean, color=colour, linewidth=1.2)
        axes.set(title=f"{inputs[j]}: {counted(samples, 'sample')}", xlabel="t", ylabel=_axis_label(labels))
    bands = [
        Patch(color="black", alpha=layers * _BAND_OPACITY, linewidth=0, label=label)
        for layers, label in enumerate(["range", "90%", "50%"], 1)
    ]
    legend_above(figure, [*_output_handles(labels, _MOST_BANDS), *bands])
    return figure


def single_run(
    times: np.ndarray, outputs: np.ndarray, labels: Sequence[str], title: str, error: np.ndarray | None = None
) -> Figure:
    """Draw a panel for each unit. In a long run each output gets its own, since it may fill a band that hides others.

    An estimated error is a band, and has panels of its own, since it is mostly thin.
    """
    colours = dict(zip(shown_outputs(len(labels)), COLOURS, strict=False))
    is_long = len(times) > MOST_POINTS
    groups: dict[object, list[int]] = {}
    for k in colours:
        groups.setdefault(k if is_long else name_and_unit(labels[k])[1], []).append(k)
    figure, grid = panels(len(groups), 1 if error is None else 2, height=max(1.8, 3.4 / len(groups)))
    for row, shown in zip(grid, groups.values(), strict=True):
        unit = name_and_unit(labels[shown[0]])[1]
        for k in shown:
            row[0].plot(*with_its_peaks(times, outputs[:, k]), color=colours[k], linewidth=0.8 if is_long else None)
            if error is not None:
                low, high = (outputs[:, k] + sign * np.abs(error[:, k]) for sign in (-1, 1))
                rows = np.union1d(peak_rows(times, low), peak_rows(times, high))
                band = {"color": colours[k], "alpha": 2 * _BAND_OPACITY, "linewidth": 0}
                row[0].fill_between(times[rows], low[rows], high[rows], **band)
                row[1].plot(*with_its_peaks(times, error[:, k]), color=colours[k], linewidth=1)
                row[1].set(xlabel="t", ylabel="estimated error" + literal(f" [{unit}]") * bool(unit))
        row[0].set(xlabel="t", ylabel=_axis_label([labels[k] for k in shown]))
    grid[0, 0].set_title(wrapped(title))
    bands = [] if error is None else [Patch(color="black", alpha=2 * _BAND_OPACITY, label="\u00b1 estimated error")]
    legend_above(figure, [*_output_handles(labels), *bands])
    return figure


def _axis_label(labels: Sequence[str]) -> str:
    units = {name_and_unit(label)[1] for label in labels}
    return literal(
        labels[0] if len(labels) == 1 else f"outputs [{units.pop()}]" if len(units) == 1 and all(units) else "outputs"
    )


def shown_outputs(count: int, of_many: int = MOST_OUTPUTS) -> list[int]:
    """Return all outputs if there are colours enough, and else a few from the first to the last."""
    return np.linspace(0, count - 1, count if count <= MOST_OUTPUTS else of_many).round().astype(int).tolist()


def _output_handles(labels: Sequence[str], of_many: int = MOST_OUTPUTS) -> list[Line2D]:
    shown = zip(shown_outputs(len(labels), of_many), COLOURS, strict=False)
    handles = [Line2D([], [], color=colour, label=literal(labels[k])) for k, colour in shown]
    if len(labels) > MOST_OUTPUTS:
        handles.append(Line2D([], [], linestyle="", label=f"of {len(labels)} outputs"))
    return handles if len(labels) > 1 else []
