"""What the commands for single models share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pbmor.errors import PbmorError
from pbmor.io.files import naming

if TYPE_CHECKING:
    from pbmor.api.system import BilinearSystem
    from pbmor.system.matrices import Matrices

FILE = click.Path(dir_okay=False, path_type=Path)
MODEL = click.argument("model", type=FILE)
PARAMETERS = click.option("--parameter", "parameters", multiple=True, metavar="NAME=VALUE", help="Once per parameter.")
PLOT = click.option("--plot", type=FILE, help="Draw them, to a .png, .svg or .pdf file.")


def at_parameters(system: "BilinearSystem", texts: Iterable[str]) -> "Matrices":
    from pbmor.expressions.syntax import constant

    with naming("--parameter"):
        return system.matrices({name: constant(text) for name, text in assignments(texts).items()})


def check_plot(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise PbmorError(f"{plot}: a plot is saved as .png, .svg or .pdf")


def check_destinations(written: list[Path], sources: list[Path]) -> None:
    for k, file in enumerate(written):
        if file.resolve() in [other.resolve() for other in (*sources, *written[:k])]:
            raise PbmorError(f"{file} is one of this command's other files: choose another name for the output")


def assignments(texts: Iterable[str]) -> dict[str, str]:
    result = {}
    for text in texts:
        name, is_assignment, value = (part.strip() for part in text.partition("="))
        if not is_assignment or name in result:
            raise PbmorError(f"'{name}' is given twice" if is_assignment else f"write NAME=VALUE, not '{text}'")
        result[name] = value
    return result
