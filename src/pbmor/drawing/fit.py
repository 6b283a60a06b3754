"""Measurements, the fitted outputs and their residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pbmor.drawing.peaks import MOST_POINTS, with_its_peaks
from pbmor.drawing.style import COLOURS, MOST_OUTPUTS, legend_above, literal, panels, wrapped


def fit_and_residual(
    times: np.ndarray, measured: np.ndarray, outputs: np.ndarray, noise: np.ndarray, labels: Sequence[str], title: str
) -> Figure:
    """A row for each output that was measured, up to eight."""
    shown = np.flatnonzero(~np.isnan(measured).all(axis=0))[:MOST_OUTPUTS]
    figure, grid = panels(len(shown), 2, height=2.2)
    # A vector file would hold each dot of a long log.
    as_dots: dict[str, Any] = {"color": COLOURS[0], "markersize": 4, "rasterized": len(times) > MOST_POINTS}
    for (left, right), k in zip(grid, shown, strict=True):
        (dots,) = left.plot(times, measured[:, k], ".", label="measured", **as_dots)
        (line,) = left.plot(*with_its_peaks(times, outputs[:, k]), color=COLOURS[1], linewidth=1.2, label="fitted")
        band = right.axhspan(-2 * noise[k], 2 * noise[k], color=COLOURS[7], alpha=0.15, label="twice the noise")
        right.plot(times, measured[:, k] - outputs[:, k], ".", **as_dots)
        left.set(xlabel="t", ylabel=literal(labels[k]))
        right.set(xlabel="t", ylabel="measured - fitted")
    grid[0, 0].set_title(wrapped(title))
    legend_above(figure, [dots, line, band])
    return figure
