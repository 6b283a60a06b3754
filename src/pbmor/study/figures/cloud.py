"""The paper's figure of a sweep: samples as dots in the space of two or three parameters, coloured by their error."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from pbmor.drawing.style import legend_of_all, panels
from pbmor.study.figures.by_parameter import ERROR_FLOOR, FAILED, WORST, most_influential
from pbmor.study.sweep.samples import Samples
from pbmor.system.parameters import ParameterSpace, Range


def error_cloud(samples: Samples, inputs: Sequence[str], space: ParameterSpace) -> Figure:
    """Draw the measured errors under each input, over the parameters that matter most."""
    checked = samples.take(samples.is_checked)
    figure, grid = panels(1, len(inputs), height=3.9)
    for name, axes, errors in zip(inputs, grid[0], np.maximum(checked.known_error, ERROR_FLOOR).T, strict=True):
        shown = most_influential(checked.points, errors, 3)
        _draw(axes, checked.points[:, shown], errors, [list(space.items())[k] for k in shown]).set_title(name)
    legend_of_all(figure)
    return figure


def _draw(axes: Axes3D, points: np.ndarray, errors: np.ndarray, ranges: list[tuple[str, Range]]) -> Axes3D:
    figure = axes.figure
    is_solid = len(ranges) == 3
    if is_solid:
        place = axes.get_subplotspec()
        axes.remove()
        axes = figure.add_subplot(place, projection="3d", computed_zorder=False)
        axes.set_box_aspect(None, zoom=0.88)
    coordinates = points.T.copy()
    for letter, values, (name, bounds) in zip("xyz", coordinates, ranges, strict=False):
        is_log = bounds.scale == "log" and (values > 0).all()  # 3-D axes have no log scale
        values[:] = np.log10(values) if is_log else values
        getattr(axes, f"set_{letter}label")(f"log10 {name}" if is_log else name)
        getattr(axes, f"{letter}axis").set_major_locator(MaxNLocator(4))
    failed = np.isinf(errors)
    if not failed.all():
        finite = errors[~failed]
        norm = LogNorm(np.quantile(finite, 0.01) / 1.01, finite.max() * 1.01)
        size = np.clip(30_000 / len(errors), 3, 22)
        unshaded = {"depthshade": False} if is_solid else {}
        dots = axes.scatter(*coordinates[:, ~failed], c=finite, norm=norm, s=size, linewidths=0, **unshaded)
        figure.colorbar(dots, ax=axes, shrink=0.75, pad=0.12 if is_solid else 0.04, label="relative L2 error")
        axes.plot(*coordinates[:, ~failed][:, [finite.argmax()]], **WORST, label="worst")
    if failed.any():
        axes.plot(*coordinates[:, failed], **FAILED)
    return axes
