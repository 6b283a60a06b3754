"""pbmor fit."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

import pbmor
from pbmor.cli.arguments import FILE, INPUTS, MODEL, check_destinations, check_plot, numbers_by_name, signals_for
from pbmor.io.files import naming, write_text

if TYPE_CHECKING:
    from pbmor.api.fit_result import Fit

_WRITTEN = ("p", "deviation", "interval", "correlation", "unidentifiable", "at_bound", "noise", "converged", "notes")
_FORMAT_VERSION = 1


@click.command()
@MODEL
@INPUTS
@click.option("--measured", type=FILE, required=True, help="A CSV file of times and outputs, which may have gaps.")
@click.option("--fixed", multiple=True, metavar="NAME=VALUE", help="A parameter that is known.")
@click.option("--noise", multiple=True, metavar="[OUTPUT=]VALUE", help="A standard deviation. By default estimated.")
@click.option("--full", type=FILE, help="The full model, to check the result on.")
@click.option("--start", multiple=True, metavar="NAME=VALUE", help="A guess of a parameter.")
@click.option("--starts", type=int, default=4, show_default=True, help="How many descents to make.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of their starting points.")
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="Of the simulations.")
@click.option("--output", "-o", type=FILE, help="Write the result to a JSON file.")
@click.option("--plot", type=FILE, help="Draw the fit and its residual, to a .png, .svg or .pdf file.")
def fit(
    model: Path,
    inputs: tuple[str, ...],
    measured: Path,
    fixed: tuple[str, ...],
    noise: tuple[str, ...],
    full: Path | None,
    start: tuple[str, ...],
    starts: int,
    seed: int,
    tolerance: float,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Find the parameters with which MODEL best reproduces a measured run."""
    from pbmor.api.holder import held_by
    from pbmor.calibration.measurements import measured_outputs
    from pbmor.expressions.syntax import constant
    from pbmor.io.load import model_files
    from pbmor.io.samples import read_measurements, signal_files

    check_plot(plot)
    written = [file for file in (output, plot) if file]
    read = [*model_files(model), *signal_files(inputs, Path()), measured, *(model_files(full) if full else [])]
    check_destinations(written, read)
    system = pbmor.load(model)
    with naming(measured):
        times, columns = read_measurements(measured, held_by(system))
        values = measured_outputs(held_by(system), columns, times)
    with naming("--noise"):
        for_all = constant(noise[0]) if len(noise) == 1 and "=" not in noise[0] else None
    found = pbmor.fit(
        system,
        signals_for(system, inputs),
        times,
        values,
        fixed=numbers_by_name(fixed, "--fixed"),
        noise=numbers_by_name(noise, "--noise") if for_all is None else for_all,
        full=pbmor.load(full) if full else None,
        start=numbers_by_name(start, "--start") or None,
        starts=starts,
        seed=seed,
        tolerance=tolerance,
    )
    click.echo(found)
    if output:
        write_text(output, _as_json(found))
    if plot:
        found.plot(plot)
    if written:
        click.echo(f"Wrote {' and '.join(map(str, written))}.")


def _as_json(found: "Fit") -> str:
    """JSON has no infinity, so such a deviation is null."""
    content = {"format_version": _FORMAT_VERSION} | {key: getattr(found, key) for key in _WRITTEN}
    content["deviation"] = {name: value if math.isfinite(value) else None for name, value in found.deviation.items()}
    content |= {"full_shift": found.full_shift, "full_error": found.full_error, "is_estimated": found.is_estimated}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"
