"""The responses that a model was identified from, beside the model's own."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pbmor.drawing.peaks import MOST_POINTS
from pbmor.drawing.style import COLOURS, legend_above, literal, panels

_MOST_ROWS = 6
_UNEVEN = 20  # from the shortest gap between samples to the longest, from which on their axis is logarithmic


def samples_and_fit(
    samples: np.ndarray, given: np.ndarray, fitted: np.ndarray, labels: Sequence[Sequence[str]], legend: Sequence[str]
) -> Figure:
    """A row for each of the responses with the largest errors, up to six, and a colour for each of up to eight points.

    The responses have the shape (points, samples, outputs, inputs). Complex ones are drawn by their magnitude.
    """
    errors = np.linalg.norm(given - fitted, axis=(0, 1)) / (np.linalg.norm(given, axis=(0, 1)) + 1e-300)
    shown = sorted(np.argsort(-errors, axis=None, kind="stable")[:_MOST_ROWS])
    points = np.unique(np.linspace(0, len(given) - 1, len(COLOURS)).round().astype(int))
    is_complex = np.iscomplexobj(given)
    as_drawn = np.abs if is_complex else np.real
    gaps = np.diff(samples)
    is_logarithmic = gaps.max() > _UNEVEN * gaps.min()
    visible = samples > 0 if is_logarithmic else slice(None)
    x = samples[visible]
    figure, grid = panels(len(shown), 2, height=2.2)
    for (left, right), i, j in zip(grid, *np.unravel_index(shown, errors.shape), strict=True):
        handles = []
        for colour, point in zip(COLOURS, points, strict=False):
            own, model = (values[point, visible, i, j] for values in (given, fitted))
            style = {"color": colour, "markersize": 3, "rasterized": len(x) > MOST_POINTS}
            handles += left.plot(x, as_drawn(own), ".", label=legend[point] if legend else "given", **style)
            right.plot(x, as_drawn(own - model), ".", **style)
            (line,) = left.plot(
                x, as_drawn(model), color="black" if legend else COLOURS[1], linewidth=0.8, label="fitted"
            )
        for axes, label in (
            (left, literal(labels[i][j])),
            (right, "|given - fitted|" if is_complex else "given - fitted"),
        ):
            axes.set(xlabel="omega" if is_complex else "t", ylabel=label)
            axes.set(xscale="log" if is_logarithmic else "linear", yscale="log" if is_complex else "linear")
    legend_above(figure, [*handles, line])
    return figure
