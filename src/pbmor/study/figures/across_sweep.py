"""The errors of all of a study's reductions across its sweep, in one figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pbmor.drawing.style import COLOURS, legend_above, panels_in_rows
from pbmor.study.figures.by_parameter import ERROR_FLOOR, varying
from pbmor.system.parameters import ParameterSpace

_MOST_COLUMNS = 3
_ROW_HEIGHT = 0.19  # inches


def errors_across_sweep(
    errors: Mapping[str, np.ndarray], points: np.ndarray, inputs: list[str], space: ParameterSpace
) -> tuple[Figure, str]:
    """And its caption. `errors` holds an array of shape (points, inputs) for each reduction."""
    varied = varying(points)
    as_rows = len(errors) > len(COLOURS) or not varied
    columns = min(len(inputs), _MOST_COLUMNS)
    height = 1.1 + _ROW_HEIGHT * len(errors) if as_rows else 2.5
    figure, placed = panels_in_rows(len(inputs), columns, height, sharey=True)
    for j, (name, axes) in enumerate(zip(inputs, placed, strict=True)):
        shown = {
            label: np.where(np.isinf(one[:, j]), np.nan, np.maximum(one[:, j], ERROR_FLOOR))
            for label, one in errors.items()
        }
        if as_rows:
            caption = _as_rows(axes, shown)
        elif len(varied) == 1:
            caption = _against_parameter(axes, shown, points[:, varied[0]], space, varied[0])
        else:
            caption = _sorted(axes, shown)
        axes.set_title(name)
    if not as_rows:
        placed[0].set_ylabel("relative L2 error")
        legend_above(figure, placed[0].get_legend_handles_labels()[0])
    has_failed = any(np.isinf(one).any() for one in errors.values())
    return figure, caption + " Failed samples are left out." * has_failed


def _against_parameter(
    axes: Axes, errors: Mapping[str, np.ndarray], values: np.ndarray, space: ParameterSpace, column: int
) -> str:
    name, bounds = list(space.items())[column]
    order = np.argsort(values)
    for colour, (label, error) in zip(COLOURS, errors.items(), strict=False):
        axes.plot(values[order], error[order], color=colour, label=label, marker="." if len(order) < 30 else "")
    axes.set(xlabel=name, xscale=bounds.scale, yscale=_scale(errors))
    return f"The error of each reduction against {name}."


def _sorted(axes: Axes, errors: Mapping[str, np.ndarray]) -> str:
    for colour, (label, error) in zip(COLOURS, errors.items(), strict=False):
        shares = np.linspace(0, 1, len(error))
        axes.plot(shares, np.sort(error), color=colour, label=label, marker="o", markersize=4, markevery=[-1])
    axes.set(xlabel="share of the samples with a smaller error", yscale=_scale(errors))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return "The errors of each reduction across the sweep, from its best sample to its worst, which is the dot."


def _as_rows(axes: Axes, errors: Mapping[str, np.ndarray]) -> str:
    for row, error in enumerate(errors.values()):
        if np.isfinite(error).any():
            least, lower, median, upper, worst = np.nanquantile(error, [0, 0.25, 0.5, 0.75, 1])
            axes.plot([least, worst], [row, row], color=COLOURS[0], linewidth=1)
            axes.plot([lower, upper], [row, row], color=COLOURS[0], linewidth=5, solid_capstyle="butt")
            axes.plot(median, row, "|", color="white")
            axes.plot(worst, row, "o", color=COLOURS[1], markersize=4)
    axes.set_yticks(range(len(errors)), list(errors))
    axes.set(xlabel="relative L2 error", xscale=_scale(errors), ylim=(len(errors) - 0.5, -0.5))
    return "Each reduction's range of errors, their middle half as a bar cut at the median, and the worst as a dot."


def _scale(errors: Mapping[str, np.ndarray]) -> str:
    return "log" if any(np.isfinite(error).any() for error in errors.values()) else "linear"
