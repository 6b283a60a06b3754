"""pbmor info, reduce and steady-state."""

from pathlib import Path

import click

import pbmor
from pbmor.cli.arguments import (
    CONSTANTS,
    FILE,
    MODEL,
    PARAMETERS,
    assignments,
    at_parameters,
    check_destinations,
    constants_for,
)
from pbmor.errors import PbmorError, warn
from pbmor.io.files import naming
from pbmor.progress.tasks import long_task
from pbmor.reduction.method import Options
from pbmor.reduction.registry import METHODS, method_named


@click.command()
@MODEL
def info(model: Path) -> None:
    """Describe MODEL: a description, a saved model, or a file of matrices."""
    from pbmor.api.holder import held_by
    from pbmor.cli.describe import description_lines

    system = held_by(pbmor.load(model))
    with naming(model), long_task("info", "checking stability"):
        lines = list(description_lines(system))
    click.echo("\n".join(lines))


@click.command()
@MODEL
@click.option("--order", type=int, help="The reduced order.")
@click.option("--tolerance", type=float, help="The relative output error to reach.")
@click.option("--peak-error", "peaks", multiple=True, metavar="[OUTPUT=]VALUE", help="In the outputs' own units.")
@click.option("--steady-state", is_flag=True, help="Hold the accuracy in steady states too.")
@click.option("--passive", is_flag=True, help="Keep a passive model passive.")
@click.option("--method", default="auto", show_default=True, help=f"One of {', '.join(METHODS)}.")
@click.option(
    "--option", "settings", multiple=True, metavar="KEY=VALUE", help="Of the method, as in input_range=[0,100]."
)
@click.option("--field", is_flag=True, help="Keep the basis, so that the full state can be reconstructed.")
@click.option("--by-parts", is_flag=True, help="Of a connection: reduce each distinct part once, and connect those.")
@click.option("--output", "-o", type=FILE, required=True, help="A .npz or .mat file.")
def reduce(
    model: Path,
    order: int | None,
    tolerance: float | None,
    peaks: tuple[str, ...],
    steady_state: bool,
    passive: bool,
    method: str,
    settings: tuple[str, ...],
    field: bool,
    by_parts: bool,
    output: Path,
) -> None:
    """Reduce MODEL, and check the result on simulations with random parameters and inputs."""
    from pbmor.analysis.stability.across_range import singular_mass
    from pbmor.api.holder import held_by
    from pbmor.io.load import model_files
    from pbmor.io.saved import checked_model_path
    from pbmor.io.yaml_files import parse_yaml
    from pbmor.reduction.checks.simulated import error_estimate
    from pbmor.study.config.options import checked_options

    check_destinations([checked_model_path(output)], model_files(model))
    with naming("--option"):
        given = {key: parse_yaml(text) for key, text in assignments(settings).items()}
    given |= {key: value for key, value in (("order", order), ("tolerance", tolerance)) if value is not None}
    given |= {
        key: True
        for key, is_set in {"field": field, "steady_state": steady_state, "passive": passive}.items()
        if is_set
    }
    if peaks:
        values = constants_for(peaks, "--peak-error")
        given["peak_error"] = values[0] if isinstance(values, list) and len(values) == 1 else values
    with naming(f"--method {method}"):
        options = checked_options(method_named(method).options, given)
    if by_parts:
        _reduce_by_parts(model, method, options, output)
        return
    fom = pbmor.load(model)
    with naming(model), long_task("reduce", "examining the model"):
        rom = pbmor.reduce(fom, method=method, **options)
        if "estimated_error" not in rom.provenance and not singular_mass(held_by(fom)):
            try:
                rom.provenance |= error_estimate(held_by(fom), held_by(rom))
            except PbmorError as error:
                warn(f"the result could not be checked: {error}")
    rom.save(output)
    click.echo(f"Wrote {output}: order {rom.order}, from {fom.order}.")
    if "estimated_error" in rom.provenance:
        click.echo(
            f"Worst relative error that was found (an estimate, not a bound): {rom.provenance['estimated_error']:.2g}"
        )
    if "estimated_peak_error" in rom.provenance:
        click.echo(f"Largest error at any time that was found: {rom.provenance['estimated_peak_error']:.2g}")
    for key, assumption in rom.provenance.get("assumed", {}).items():
        click.echo(f"No {key} was declared, so the trials assumed that {assumption}.")


def _reduce_by_parts(model: Path, method: str, options: Options, output: Path) -> None:
    from pbmor.api.by_parts import parts_to_reduce, reduced_part, with_reduced_parts
    from pbmor.connection.connected import connected
    from pbmor.io.load import read_wiring
    from pbmor.io.saved import save

    wiring = read_wiring(model)
    if wiring is None:
        raise PbmorError(f"{model}: --by-parts needs a description with 'parts' and 'links'")
    roms = {}
    with naming(model), long_task("reduce", "examining the model"):
        full_order = connected(wiring).order  # a mistake in the links shows before the long work
        for name, part in parts_to_reduce(wiring).items():
            roms[name] = reduced_part(name, part, method, options)
        rom = with_reduced_parts(wiring, roms)
    save(rom, output)
    click.echo(f"Wrote {output}: order {rom.order}, from {full_order}.")
    for name, part in roms.items():
        error = part.provenance.get("estimated_error")
        found = "" if error is None else f", and the worst relative error that was found for it is {error:.2g}"
        click.echo(f"The part {name} has the order {part.order}{found}.")


@click.command("steady-state")
@MODEL
@CONSTANTS
@PARAMETERS
def steady_state(model: Path, inputs: tuple[str, ...], parameters: tuple[str, ...]) -> None:
    """Print the outputs at which MODEL rests under constant inputs."""
    from pbmor.system.system import output_labels

    system = pbmor.load(model)
    at = at_parameters(system, parameters)
    u = constants_for(inputs, "--input")
    with naming(model):
        outputs = system.steady_state(u, at.point)
    click.echo("\n".join(f"{label} = {y:.7g}" for label, y in zip(output_labels(at.system), outputs, strict=True)))
