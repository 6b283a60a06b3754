"""The error and the limited outputs, against each parameter that the sweep varies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pbmor.drawing.style import COLOURS, legend_of_all, literal, panels
from pbmor.study.plan.limits import Bound
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.selection import FAIR_SAMPLES
from pbmor.system.parameters import ParameterSpace

ERROR_FLOOR = 1e-16
WORST: dict[str, Any] = {"marker": "*", "ms": 13, "color": COLOURS[1], "mec": "white", "ls": "", "zorder": 9}
FAILED: dict[str, Any] = {"marker": "x", "ms": 5, "color": "#b3261e", "ls": "", "label": "failed"}
_ESTIMATED = "#a9b4c0"
_MOST_PARAMETERS = 8
_MOST_COLUMNS = 4
_FEW_DECADES = 100  # within this ratio, an axis may hold only one power of ten
_BINS = 16
_LEAST_PER_BIN = 8


def varying(points: np.ndarray) -> list[int]:
    """Return the parameters that differ among the points."""
    return np.flatnonzero(np.ptp(points, axis=0) > 0).tolist()


def most_influential(points: np.ndarray, values: np.ndarray, count: int) -> list[int]:
    """Return so many of the varying parameters, along which the rank of the values changes most."""
    ranks = values.argsort().argsort()

    def spread(k: int) -> float:
        parts = np.array_split(ranks[points[:, k].argsort()], min(5, len(ranks)))
        return float(np.var([part.mean() for part in parts]))

    return sorted(sorted(varying(points), key=spread, reverse=True)[:count])


def errors_by_parameter(samples: Samples, inputs: Sequence[str], space: ParameterSpace) -> Figure:
    """Draw each sample's error, measured or else estimated, and the median along each parameter."""
    errors = np.maximum(samples.known_error, ERROR_FLOOR)
    is_checked = samples.is_checked
    has_scatter = len(varying(samples.points)) > 1  # along a single parameter, the dots are their own median
    figure, placed = _panels(samples, errors, inputs, space, "relative L2 error")
    for axes, j, x in placed:
        y = errors[:, j]
        is_drawn = np.isfinite(y)
        _dots(axes, x, y, is_drawn & ~is_checked, color=_ESTIMATED, label="estimated")
        _dots(axes, x, y, is_drawn & is_checked, color=COLOURS[0], label="measured")
        is_fair = is_drawn & (samples.places < FAIR_SAMPLES)
        if has_scatter and is_fair.sum() >= 2 * _LEAST_PER_BIN:
            axes.plot(*_medians(x[is_fair], y[is_fair]), color="black", linewidth=1.2, label="median")
        if (is_drawn & is_checked).any():
            worst = np.where(is_drawn & is_checked, y, 0).argmax()
            axes.plot(x[worst], y[worst], **WORST, label="worst measured")
            axes.set_yscale("log")
        _failures(axes, x[np.isinf(y)])
    legend_of_all(figure)
    return figure


def limit_by_parameter(samples: Samples, k: int, bound: Bound, inputs: Sequence[str], space: ParameterSpace) -> Figure:
    """Draw how far each sample goes towards the k-th bound."""
    extremes = bound.output_at(samples.excess[:, :, k])
    label = f"{'greatest' if bound.end == 'max' else 'least'} {bound.name}" + f" [{bound.unit}]" * bool(bound.unit)
    figure, placed = _panels(samples, extremes, inputs, space, literal(label))
    for axes, j, x in placed:
        y = extremes[:, j]
        is_drawn = np.isfinite(y)
        exceeds = samples.exceeds[:, j, k]
        _dots(axes, x, y, is_drawn & ~exceeds, color=COLOURS[0], label="within the limit")
        _dots(axes, x, y, is_drawn & exceeds, color=COLOURS[1], label="beyond it")
        _dots(axes, x, y, is_drawn & samples.is_in_doubt[:, j, k], color="black", label="in doubt")
        axes.axhline(bound.value, color="black", linewidth=1, linestyle="--", label="the limit")
        _failures(axes, x[~is_drawn])
    legend_of_all(figure)
    return figure


def _panels(
    samples: Samples, values: np.ndarray, inputs: Sequence[str], space: ParameterSpace, label: str
) -> tuple[Figure, list[tuple[Axes, int, np.ndarray]]]:
    """Return a figure, and each of its panels with the number of its input and the values of its parameter."""
    shown = most_influential(samples.points, values.max(axis=1), _MOST_PARAMETERS)
    per_group = len(shown) if len(shown) > 1 else len(inputs)  # each input starts a row, unless it has only one panel
    rows_per_group = math.ceil(per_group / _MOST_COLUMNS)
    columns = math.ceil(per_group / rows_per_group)
    pairs = [(j, k) for j in range(len(inputs)) for k in shown]
    groups = len(pairs) // per_group
    figure, grid = panels(groups * rows_per_group, columns, height=2.3, sharey=True)
    by_group = grid.reshape(groups, -1)
    for axes in by_group[:, per_group:].flat:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(label)
    placed = []
    for axes, (j, k) in zip(by_group[:, :per_group].flat, pairs, strict=True):
        name, bounds = list(space.items())[k]
        axes.set(title=inputs[j], xlabel=name, xscale=bounds.scale)
        if bounds.scale == "log" and bounds.high < _FEW_DECADES * bounds.low:
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        placed.append((axes, j, samples.points[:, k]))
    return figure, placed


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, is_shown: np.ndarray, **style: Any) -> None:
    if is_shown.any():
        size = float(np.clip(150 / np.sqrt(is_shown.sum()), 1.5, 4))
        axes.plot(x[is_shown], y[is_shown], "o", markersize=size, markeredgewidth=0, **style)


def _failures(axes: Axes, x: np.ndarray) -> None:
    """Mark them on the top edge."""
    if x.size:
        axes.plot(x, np.ones(x.size), transform=axes.get_xaxis_transform(), clip_on=False, **FAILED)


def _medians(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the medians of x and of y, in bins along x that hold equally many."""
    bins = np.array_split(np.argsort(x), min(_BINS, len(x) // _LEAST_PER_BIN))
    return np.array([[np.median(values[rows]) for rows in bins] for values in (x, y)])
