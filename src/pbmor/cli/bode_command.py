"""pbmor bode."""

from pathlib import Path

import click

import pbmor
from pbmor.cli.arguments import (
    CONSTANTS,
    FILE,
    MODEL,
    PARAMETERS,
    PLOT,
    at_parameters,
    check_destinations,
    check_plot,
    constants_for,
)
from pbmor.errors import PbmorError
from pbmor.io.files import atomic, naming
from pbmor.progress.tasks import long_task

_POSITIVE = click.FloatRange(0, min_open=True)


@click.command()
@MODEL
@click.argument("reduced", type=FILE, required=False)
@PARAMETERS
@CONSTANTS
@click.option("--from", "low", type=_POSITIVE, help="In radians per unit of time. By default below the slowest pole.")
@click.option("--to", "high", type=_POSITIVE, help="The highest frequency.")
@click.option("--points", type=click.IntRange(2, 100_000), default=300, show_default=True, help="On a log scale.")
@click.option("--output", "-o", type=FILE, help="Write magnitudes and phases to a CSV file.")
@PLOT
def bode(
    model: Path,
    reduced: Path | None,
    parameters: tuple[str, ...],
    inputs: tuple[str, ...],
    low: float | None,
    high: float | None,
    points: int,
    output: Path | None,
    plot: Path | None,
) -> None:
    """The frequency response of MODEL's linear part, beside that of REDUCED.

    With --input, it is that of the linearisation about the steady state under those inputs.
    """
    import numpy as np

    from pbmor.analysis.transfer.frequency_response import telling_frequencies
    from pbmor.api.operating_point import at_operating_point
    from pbmor.io.formats.tables import write_table
    from pbmor.io.load import model_files
    from pbmor.system.ports.names import name_and_unit
    from pbmor.system.system import input_labels, output_labels

    check_plot(plot)
    written = [file for file in (output, plot) if file]
    if not written:
        raise PbmorError("give --output for a CSV file, --plot for a picture, or both")
    files = {"full": model} | ({"reduced": reduced} if reduced else {})
    check_destinations(written, [source for file in files.values() for source in model_files(file)])
    systems = {kind: pbmor.load(file) for kind, file in files.items()}
    if len({(one.inputs, one.outputs, *one.parameters) for one in systems.values()}) > 1:
        raise PbmorError(f"{model} and {reduced} differ in their inputs, outputs or parameters")
    at = at_parameters(systems["full"], parameters)
    responses = {}
    u = constants_for(inputs, "--input") if inputs else None
    with naming(model), long_task("bode", "choosing frequencies"):
        omega = telling_frequencies(at_operating_point(at.system, at.point, u), points, low, high)
    for kind, system in systems.items():
        with naming(files[kind]):
            responses[kind] = system.frequency_response(omega, at.point, inputs=u)
    sources = input_labels(at.system)
    outputs = output_labels(at.system)
    if output:
        pairs = [f"{name_and_unit(source)[0]} to {name_and_unit(y)[0]}" for y in outputs for source in sources]
        prefixes = [f"{kind} " * bool(reduced) for kind in responses]
        names = [
            f"{prefix}{part} of {pair}" for prefix in prefixes for part in ("magnitude", "degrees") for pair in pairs
        ]
        flat = [H.reshape(points, -1) for H in responses.values()]
        columns = [part for H in flat for part in (np.abs(H), np.angle(H, deg=True))]
        write_table(output, ["omega", *names], np.column_stack([omega, *columns]))
    if plot:
        from pbmor.study.figures.bode import bode as draw

        with atomic(plot) as partial:
            draw(omega, responses, sources, outputs, at.describe()).savefig(partial)
    click.echo(f"Wrote {' and '.join(map(str, written))}.")
