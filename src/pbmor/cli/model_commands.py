"""pbmor info, reduce and simulate."""

from collections.abc import Iterable
from pathlib import Path

import click

import pbmor
from pbmor.errors import PbmorError, warn
from pbmor.io.files import atomic, naming
from pbmor.progress.tasks import long_task
from pbmor.reduction.registry import METHODS, method_named

_FILE = click.Path(dir_okay=False, path_type=Path)
_MODEL = click.argument("model", type=_FILE)


@click.command()
@_MODEL
def info(model: Path) -> None:
    """Describe MODEL: a description, a saved model, or a file of matrices."""
    from pbmor.cli.describe import description_lines

    system = pbmor.load(model)
    with naming(model), long_task("info", "checking stability"):
        lines = list(description_lines(system))
    click.echo("\n".join(lines))


@click.command()
@_MODEL
@click.option("--order", type=int, help="The reduced order.")
@click.option("--tolerance", type=float, help="The relative output error to reach.")
@click.option("--method", default="auto", show_default=True, help=f"One of {', '.join(METHODS)}.")
@click.option(
    "--option", "settings", multiple=True, metavar="KEY=VALUE", help="Of the method, as in input_range=[0,100]."
)
@click.option("--output", "-o", type=_FILE, required=True, help="A .npz or .mat file.")
def reduce(
    model: Path, order: int | None, tolerance: float | None, method: str, settings: tuple[str, ...], output: Path
) -> None:
    """Reduce MODEL, and check the result on simulations with random parameters and inputs."""
    from pbmor.analysis.across_range import singular_mass
    from pbmor.io.load import model_files
    from pbmor.io.saved import checked_model_path
    from pbmor.io.yaml_files import parse_yaml
    from pbmor.reduction.trials import error_estimate
    from pbmor.study.config.options import checked_options

    _check_destination(checked_model_path(output), model_files(model))
    with naming("--option"):
        given = {key: parse_yaml(text) for key, text in _assignments(settings).items()}
    given |= {key: value for key, value in (("order", order), ("tolerance", tolerance)) if value is not None}
    with naming(f"--method {method}"):
        options = checked_options(method_named(method).run, given)
    fom = pbmor.load(model)
    with naming(model), long_task("reduce", "examining the model"):
        rom = pbmor.reduce(fom, method=method, **options)
        if "estimated_error" not in rom.provenance and not singular_mass(fom):
            try:
                rom.provenance |= error_estimate(fom, rom)
            except PbmorError as error:
                warn(f"the result could not be checked: {error}")
    rom.save(output)
    click.echo(f"Wrote {output}: order {rom.order}, from {fom.order}.")
    if "estimated_error" in rom.provenance:
        click.echo(
            f"Worst relative error in random trials (an estimate, not a bound): {rom.provenance['estimated_error']:.2g}"
        )
    for key, assumption in rom.provenance.get("assumed", {}).items():
        click.echo(f"No {key} was declared, so the trials assumed that {assumption}.")


@click.command()
@_MODEL
@click.option(
    "--input", "inputs", multiple=True, required=True, help="Once per input: an expression in t, or a CSV file."
)
@click.option("--parameter", "parameters", multiple=True, metavar="NAME=VALUE", help="Once per parameter.")
@click.option("--horizon", type=float, required=True, help="The end time.")
@click.option("--times", type=click.IntRange(2, 10_000_001), default=201, show_default=True, help="Rows of output.")
@click.option("--tolerance", type=float, default=1e-5, show_default=True, help="Of the relative L2 output error.")
@click.option("--output", "-o", type=_FILE, help="Write the outputs to a CSV file.")
@click.option("--plot", type=_FILE, help="Draw them, to a .png, .svg or .pdf file.")
def simulate(
    model: Path,
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    horizon: float,
    times: int,
    tolerance: float,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Simulate MODEL from rest."""
    import numpy as np

    from pbmor.analysis.stability import instability
    from pbmor.checks import positive_number
    from pbmor.expressions.syntax import constant
    from pbmor.io.formats.tables import write_table
    from pbmor.io.load import model_files
    from pbmor.io.samples import column_assignments, resolved_inputs, signal_files
    from pbmor.system.system import output_labels

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise PbmorError(f"{plot}: a plot is saved as .png, .svg or .pdf")
    written = [file for file in (output, plot) if file]
    if not written:
        raise PbmorError("give --output for a CSV file, --plot for a picture, or both")
    for k, file in enumerate(written):
        _check_destination(file, [*model_files(model), *signal_files(inputs, Path()), *written[:k]])
    t, system = np.linspace(0, positive_number(horizon, "--horizon"), times), pbmor.load(model)
    with naming("--parameter"):
        at = system.matrices({name: constant(text) for name, text in _assignments(parameters).items()})
    signals = resolved_inputs(inputs, Path(), system.input_names)
    for assignment in column_assignments(inputs, Path(), system.input_names):
        click.echo(f"Input {assignment}.")
    with naming(model), long_task("simulate", "setting up"):
        y = system.simulate(signals, t, at.point, tolerance=tolerance)
        if problem := instability(at):
            warn(f"the model is {problem}")
    if output:
        write_table(output, ["t", *output_labels(system)], np.column_stack([t, y]))
    if plot:
        from pbmor.study.figures.outputs import single_run

        with atomic(plot) as partial:
            single_run(t, y, output_labels(system), at.describe()).savefig(partial)
    click.echo(f"Wrote {' and '.join(map(str, written))}.")


def _assignments(texts: Iterable[str]) -> dict[str, str]:
    result = {}
    for text in texts:
        name, is_assignment, value = (part.strip() for part in text.partition("="))
        if not is_assignment or name in result:
            raise PbmorError(f"'{name}' is given twice" if is_assignment else f"write NAME=VALUE, not '{text}'")
        result[name] = value
    return result


def _check_destination(output: Path, sources: Iterable[Path]) -> None:
    if output.resolve() in [source.resolve() for source in sources]:
        raise PbmorError(f"{output} is one of this command's other files: choose another name for the output")
