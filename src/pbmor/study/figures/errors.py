"""DEIM's errors, and the sample of a sweep with the worst error."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pbmor.drawing.style import COLOURS, legend_above, legend_of_all, panels, panels_in_rows, wrapped
from pbmor.study.figures.by_parameter import ERROR_FLOOR, WORST
from pbmor.study.figures.outputs import draw_comparison
from pbmor.study.sweep.tally import Worst
from pbmor.system.parameters import ParameterSpace
from pbmor.wording import error_text

_MOST_DOTS = 20_000


def deim_error(errors: np.ndarray, order: int) -> Figure:
    figure, ((axes,),) = panels(1, 1, height=2.8)
    rows = np.arange(0, len(errors), math.ceil(len(errors) / _MOST_DOTS))
    shown = np.maximum(errors, ERROR_FLOOR)
    axes.plot(rows, shown[rows], "o", markersize=1.5, markeredgewidth=0, color=COLOURS[0], label="a random parameter")
    axes.plot(shown.argmax(), shown.max(), **WORST, label="worst")
    axes.set(yscale="log", xlabel="its number", ylabel="relative error")
    axes.set_title(f"DEIM of order {order}: worst error {error_text(errors.max())}")
    legend_of_all(figure)
    return figure


def worst_samples(
    times: np.ndarray, worst: Worst, labels: Sequence[str], inputs: Sequence[str], space: ParameterSpace
) -> Figure:
    """Draw both models' outputs under each input, at the sample with the largest measured error."""
    figure, placed = panels_in_rows(len(inputs), min(len(inputs), 2), height=3.3)
    for name, axes, error, point, curves in zip(inputs, placed, *worst, strict=True):
        above, handles = draw_comparison(axes, times, dict(zip(("full", "reduced"), curves, strict=True)), labels)
        title = f"{name}: worst error {error_text(error)}\n{wrapped(space.describe(point))}"
        above.set_title(title if error >= 0 else name)
    legend_above(figure, handles)
    return figure
