"""What the commands for single models share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pbmor.errors import PbmorError
from pbmor.io.files import checked_picture_path, naming
from pbmor.progress.tasks import long_task

if TYPE_CHECKING:
    from pbmor.api.system import BilinearSystem
    from pbmor.inputs.signals import SignalLike
    from pbmor.system.evaluation.matrices import Matrices

FILE = click.Path(dir_okay=False, path_type=Path)
MODEL = click.argument("model", type=FILE)
PARAMETERS = click.option("--parameter", "parameters", multiple=True, metavar="NAME=VALUE", help="Once per parameter.")
INPUTS = click.option(
    "--input",
    "inputs",
    multiple=True,
    required=True,
    metavar="[NAME=]SIGNAL",
    help="Once per input, by name or in order: an expression in t, or a CSV file.",
)
CONSTANTS = click.option("--input", "inputs", multiple=True, metavar="NAME=VALUE", help="A constant for each input.")
PLOT = click.option("--plot", type=FILE, help="Draw them, to a .png, .svg or .pdf file.")


def at_parameters(system: "BilinearSystem", texts: Iterable[str]) -> "Matrices":
    values = numbers_by_name(texts, "--parameter")
    with naming("--parameter"):
        return system.matrices(values)


def numbers_by_name(texts: Iterable[str], option: str) -> dict[str, float]:
    from pbmor.expressions.syntax import constant

    with naming(option):
        return {name: constant(text) for name, text in assignments(texts).items()}


def constants_for(texts: Sequence[str], option: str) -> dict[str, float] | list[float]:
    """Return the values by name, or in order if none has a name."""
    from pbmor.expressions.syntax import constant

    if any("=" in text for text in texts):
        return numbers_by_name(texts, option)
    with naming(option):
        return list(map(constant, texts))


def signals_for(system: "BilinearSystem", inputs: Sequence[str]) -> "list[SignalLike]":
    """It says which column became which input."""
    from pbmor.io.samples import read_inputs

    with long_task("inputs", "reading"):
        signals, assignments = read_inputs(inputs, Path(), system.input_names)
    for assignment in assignments:
        click.echo(f"Input {assignment}.")
    return signals


def check_plot(plot: Path | None) -> None:
    if plot:
        checked_picture_path(plot)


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
