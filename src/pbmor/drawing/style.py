"""What all figures share."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from PIL import Image

from pbmor.drawing.palette import COLOURS
from pbmor.io.files import atomic

MOST_OUTPUTS = len(COLOURS)
_INCHES_PER_LETTER = 0.07
_INCHES_PER_HANDLE = 0.6
_LEAST_LEGEND_MARK = 5  # points. The dots of a crowd are too small to show their colour

mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-4, 5),
        "legend.frameon": False,
        "savefig.dpi": 110,
    }
)


def panels(rows: int, columns: int, height: float = 2.6, *, sharey: bool = False) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(min(4.6 * columns, 10) + (columns == 1), height * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharey=sharey)


def panels_in_rows(count: int, columns: int, height: float, *, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """Return so many panels, in rows of that length. The last row may be shorter."""
    figure, grid = panels(math.ceil(count / columns), columns, height, sharey=sharey)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


def legend_above(figure: Figure, handles: Sequence[Artist]) -> Legend | None:
    """In as many columns as fit."""
    if not handles:
        return None
    widest = max(len(str(handle.get_label())) for handle in handles)
    columns = int(figure.get_figwidth() / (_INCHES_PER_LETTER * widest + _INCHES_PER_HANDLE))
    return figure.legend(handles=handles, loc="outside upper center", ncols=max(1, columns))


def legend_of_all(figure: Figure) -> None:
    """Name each kind of mark once, whichever panels it is in."""
    by_label = {
        label: mark for axes in figure.axes for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = legend_above(figure, list(by_label.values()))
    for mark in legend.legend_handles if legend else ():
        if isinstance(mark, Line2D):
            mark.set_markersize(max(mark.get_markersize(), _LEAST_LEGEND_MARK))


def wrapped(assignments: str) -> str:
    """Break "a = 1, b = 2, ..." to the width of a panel, between assignments only."""
    return textwrap.fill(assignments.replace(" = ", "\0=\0"), 60).replace("\0", " ")


def literal(text: str) -> str:
    """Matplotlib would take a pair of dollar signs for a formula."""
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """With a palette, which takes a third of the bytes."""
    figure.set_dpi(mpl.rcParams["savefig.dpi"])
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    drawn = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    packed = io.BytesIO()
    drawn.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(packed, "png")
    return packed.getvalue()


def save_all(figures: Mapping[str, Figure], folder: Path, tables: Mapping[str, str] | None = None) -> None:
    """With the CSV text of the numbers behind some of them."""
    with atomic(folder) as partial:
        partial.mkdir()
        for name, figure in figures.items():
            (partial / f"{name}.png").write_bytes(png(figure))
        for name, text in (tables or {}).items():
            (partial / f"{name}.csv").write_text(text, encoding="utf-8")
