"""pbmor simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

import pbmor
from pbmor.cli.arguments import (
    FILE,
    INPUTS,
    MODEL,
    PARAMETERS,
    PLOT,
    at_parameters,
    check_destinations,
    check_plot,
    signals_for,
)
from pbmor.errors import PbmorError, warn
from pbmor.io.files import atomic, naming
from pbmor.progress.tasks import doing, long_task
from pbmor.system.ports.names import name_and_unit

if TYPE_CHECKING:
    import numpy as np

    from pbmor.inputs.signals import SignalLike

_EVEN_TIMES = 201


class _Times(NamedTuple):
    even: "np.ndarray"  # of a field
    written: "np.ndarray"  # of the CSV file
    drawn: "np.ndarray"  # those and all of the logs' own, since a peak may lie at any of them


@click.command()
@MODEL
@INPUTS
@PARAMETERS
@click.option("--horizon", type=float, help="The end time. Without it, the run lasts as long as its CSV files.")
@click.option(
    "--times",
    type=click.IntRange(2),
    help=f"Rows of output, evenly spaced. By default {_EVEN_TIMES}, or without --horizon those of the input.",
)
@click.option("--tolerance", type=float, default=1e-5, show_default=True, help="Of the relative L2 output error.")
@click.option("--estimate", is_flag=True, help="Of a reduced model: write its estimated error too, and draw it.")
@click.option("--output", "-o", type=FILE, help="Write the outputs to a CSV file.")
@PLOT
@click.option("--field", type=FILE, help="Write the full or reconstructed field to an .xdmf file, for ParaView.")
@click.option("--mesh", type=FILE, help="For --field, if the model has none.")
def simulate(
    model: Path,
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    horizon: float | None,
    times: int | None,
    tolerance: float,
    estimate: bool,
    output: Path | None,
    plot: Path | None,
    field: Path | None,
    mesh: Path | None,
) -> None:
    """Simulate MODEL from its initial state."""
    import numpy as np

    from pbmor.analysis.stability.verdict import instability
    from pbmor.api.fields import mesh_of
    from pbmor.checks import positive_number
    from pbmor.io.formats.tables import write_table
    from pbmor.io.load import model_files
    from pbmor.io.samples import signal_files
    from pbmor.io.xdmf import checked_series_path
    from pbmor.system.system import output_labels

    check_plot(plot)
    written = [file for file in (output, plot, field) if file]
    if not written:
        raise PbmorError("give --output for a CSV file, --plot for a picture, or --field")
    if mesh and not field:
        raise PbmorError("--mesh has no effect without --field")
    numbers = [checked_series_path(field).with_suffix(".h5")] if field else []
    check_destinations(written + numbers, [*model_files(model), *signal_files(inputs, Path()), *filter(None, [mesh])])
    horizon = None if horizon is None else positive_number(horizon, "--horizon")
    system = pbmor.load(model)
    at = at_parameters(system, parameters)
    if field:
        with naming(model):
            system.mesh = mesh_of(at.system, mesh)
    signals = signals_for(system, inputs)
    wanted = _times_for(signals, horizon, times)
    t = wanted.drawn if plot else wanted.written
    with naming(model), long_task("simulate", "setting up"):
        if field:
            states = system.states(signals, wanted.even, at.point, tolerance=tolerance)
        if estimate:
            y, error = system.simulate(signals, t, at.point, tolerance=tolerance, estimate=True)
        elif output or plot:
            y = system.simulate(signals, t, at.point, tolerance=tolerance)
            error = None
        problem = instability(at)
        if problem:
            warn(f"the model is {problem}")
    labels = output_labels(at.system)
    with long_task("simulate", "writing"):
        if field:
            system.write_field(field, states, wanted.even)
        if output:
            doing(f"writing {output}")
            errors = {} if error is None else dict(zip(map(_error_label, labels), error.T, strict=True))
            rows = slice(None) if t is wanted.written else np.searchsorted(t, wanted.written)
            write_table(output, ["t", *labels, *errors], np.column_stack([t, y, *errors.values()])[rows])
        if plot:
            from pbmor.study.figures.outputs import single_run

            doing(f"drawing {plot}")
            with atomic(plot) as partial:
                single_run(t, y, labels, at.describe(), error).savefig(partial)
    click.echo(f"Wrote {' and '.join(map(str, written))}.")
    if estimate:
        peaks = np.abs(error).max(axis=0)
        click.echo(
            f"Largest error at any time (an estimate, not a bound): {peaks.max():.2g} in {labels[peaks.argmax()]}"
        )


def _times_for(signals: "list[SignalLike]", horizon: float | None, count: int | None) -> _Times:
    import numpy as np

    from pbmor.inputs.checked import logged_seconds
    from pbmor.memory import require_memory

    logs = logged_seconds(signals)
    if horizon is None and not logs:
        raise PbmorError("give --horizon, since no input is a file whose end could be taken for it")
    end = horizon or min(log[-1] for log in logs)
    if not end > 0:
        raise PbmorError("the inputs' files have no time in common from t = 0 on")
    require_memory(8 * (count or 0), "--times")
    even = np.linspace(0, end, count or _EVEN_TIMES)
    logged = np.unique(np.concatenate([[0, end], *(log[(log > 0) & (log < end)] for log in logs)]))
    written = logged if horizon is None and count is None else even
    return _Times(even=even, written=written, drawn=np.union1d(logged, even))


def _error_label(label: str) -> str:
    name, unit = name_and_unit(label)
    return f"estimated error of {name}" + f" [{unit}]" * bool(unit)
