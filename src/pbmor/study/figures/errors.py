"""Errors over parameter samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from pbmor.drawing.style import COLOURS, legend_above, panels, wrapped
from pbmor.study.figures.outputs import draw_comparison
from pbmor.study.storage.records import Record
from pbmor.system.parameters import ParameterSpace, Range
from pbmor.wording import error_text

_FLOOR = 1e-16
_WORST: dict[str, Any] = {
    "marker": "*",
    "s": 150,
    "color": COLOURS[1],
    "edgecolors": "white",
    "zorder": 9,
    "label": "worst",
}
_FAILED: dict[str, Any] = {"marker": "x", "s": 20, "color": "#b3261e", "label": "failed"}


def deim_error(errors: np.ndarray, order: int) -> Figure:
    figure, ((axes,),) = panels(1, 1, height=2.8)
    stride = math.ceil(len(errors) / 20_000)
    axes.scatter(
        np.arange(len(errors))[::stride], np.maximum(errors[::stride], _FLOOR), s=2, color=COLOURS[0], linewidths=0
    )
    axes.scatter(errors.argmax(), max(errors.max(), _FLOOR), **_WORST)
    axes.set(yscale="log", xlabel="random parameter", ylabel="relative error")
    axes.set_title(f"DEIM of order {order}: worst error {error_text(errors.max())}")
    return figure


def sweep_errors(
    times: np.ndarray, record: Record, labels: Sequence[str], inputs: list[str], space: ParameterSpace
) -> Figure:
    """Per input: the error over the one to three parameters that matter most, and the worst case."""
    points = record["points"]
    varying = [k for k in range(len(space)) if np.ptp(points[:, k]) > 0]
    figure, grid = panels(len(inputs), 2 if varying else 1, height=3.9 if len(varying) > 2 else 3.3)
    for j, (name, row) in enumerate(zip(inputs, grid, strict=True)):
        worst = record["worst_points"][j]
        error = record["worst_error"][j]
        curves = dict(zip(("full", "reduced"), record["worst_curves"][j], strict=True))
        above, handles = draw_comparison(row[-1], times, curves, labels)
        title = f"{name}: worst error {error_text(error)}\n{wrapped(space.describe(worst))}"
        above.set_title(title if error >= 0 else name)
        if varying:
            errors = np.maximum(record["errors"][:, j], _FLOOR)
            shown = _most_influential(points, errors, varying)
            draw = _against_one if len(shown) == 1 else _coloured
            axes = draw(
                row[0], points[:, shown], errors, (worst[shown], error), [list(space.items())[k] for k in shown]
            )
            axes.set_title(f"{name}: relative L2 error")
    legend_above(figure, handles)
    return figure


def _most_influential(points: np.ndarray, errors: np.ndarray, varying: list[int]) -> list[int]:
    """The three parameters along which the error's rank changes most."""
    ranks = errors.argsort().argsort()

    def spread(k: int) -> float:
        return float(
            np.var([part.mean() for part in np.array_split(ranks[points[:, k].argsort()], min(5, len(ranks)))])
        )

    return sorted(sorted(varying, key=spread, reverse=True)[:3])


def _against_one(
    axes: Axes, points: np.ndarray, errors: np.ndarray, worst: tuple[np.ndarray, float], ranges: list[tuple[str, Range]]
) -> Axes:
    name, bounds = ranges[0]
    failed = np.isinf(errors)
    axes.set(xlabel=name, xscale=bounds.scale, ylabel="error", yscale="linear" if failed.all() else "log")
    axes.scatter(points[~failed], errors[~failed], s=np.clip(3000 / len(errors), 4, 16), color=COLOURS[0], linewidths=0)
    if worst[1] >= 0:
        axes.scatter(worst[0], max(worst[1], _FLOOR), **_WORST)
    if failed.any():
        axes.scatter(
            points[failed], np.ones(failed.sum()), transform=axes.get_xaxis_transform(), clip_on=False, **_FAILED
        )
    axes.legend(fontsize="small", frameon=True)
    return axes


def _coloured(
    axes: Axes3D,
    points: np.ndarray,
    errors: np.ndarray,
    worst: tuple[np.ndarray, float],
    ranges: list[tuple[str, Range]],
) -> Axes:
    figure = axes.figure
    failed = np.isinf(errors)
    if len(ranges) == 3:
        place = axes.get_subplotspec()
        axes.remove()
        axes = figure.add_subplot(place, projection="3d", computed_zorder=False)
        axes.set_box_aspect(None, zoom=0.88)
    coordinates = np.vstack([points, worst[0]])
    for letter, column, (name, bounds) in zip("xyz", coordinates.T, ranges, strict=False):
        is_log = bounds.scale == "log" and (column > 0).all()  # 3-D axes have no log scale
        column[:] = np.log10(column) if is_log else column
        getattr(axes, f"set_{letter}label")(f"log10 {name}" if is_log else name)
        getattr(axes, f"{letter}axis").set_major_locator(MaxNLocator(4))
    flat = {"depthshade": False} if len(ranges) == 3 else {}
    if not failed.all():
        norm = LogNorm(np.quantile(errors[~failed], 0.01) / 1.01, errors[~failed].max() * 1.01)
        size = np.clip(30_000 / len(errors), 3, 22)
        dots = axes.scatter(*coordinates[:-1][~failed].T, c=errors[~failed], norm=norm, s=size, linewidths=0, **flat)
        figure.colorbar(dots, ax=axes, shrink=0.75, pad=0.12 if flat else 0.04)
        axes.scatter(*coordinates[-1], **_WORST, **flat)
    if failed.any():
        axes.scatter(*coordinates[:-1][failed].T, **_FAILED, **flat)
    axes.legend(fontsize="small", frameon=True, loc="upper left")
    return axes
