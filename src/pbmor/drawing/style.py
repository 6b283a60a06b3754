"""What all figures share."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from PIL import Image

from pbmor.io.files import atomic

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f"]
MOST_OUTPUTS = len(COLOURS)
_INCHES_PER_LETTER = 0.07
_INCHES_PER_HANDLE = 0.6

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


def legend_above(figure: Figure, handles: Sequence[Artist]) -> None:
    """In as many columns as fit."""
    if handles:
        widest = max(len(str(handle.get_label())) for handle in handles)
        columns = int(figure.get_figwidth() / (_INCHES_PER_LETTER * widest + _INCHES_PER_HANDLE))
        figure.legend(handles=handles, loc="outside upper center", ncols=max(1, columns))


def wrapped(assignments: str) -> str:
    """Break "a = 1, b = 2, ..." to the width of a panel, between assignments only."""
    return textwrap.fill(assignments.replace(" = ", "\0=\0"), 60).replace("\0", " ")


def literal(text: str) -> str:
    """Matplotlib would take a pair of dollar signs for a formula."""
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """With a palette, which takes a third of the bytes."""
    drawn = io.BytesIO()
    packed = io.BytesIO()
    figure.savefig(drawn, format="png")
    Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        packed, "png"
    )
    return packed.getvalue()


def save_all(figures: Mapping[str, Figure], folder: Path, tables: Mapping[str, str] | None = None) -> None:
    """With the CSV text of the numbers behind some of them."""
    with atomic(folder) as partial:
        partial.mkdir()
        for name, figure in figures.items():
            (partial / f"{name}.png").write_bytes(png(figure))
        for name, text in (tables or {}).items():
            (partial / f"{name}.csv").write_text(text, encoding="utf-8")
