"""pbmor identify."""

from pathlib import Path

import click

from pbmor.cli.arguments import FILE, check_destinations, check_plot
from pbmor.errors import PbmorError
from pbmor.io.files import naming
from pbmor.progress.tasks import long_task


@click.command()
@click.argument("files", type=FILE, nargs=-1, required=True)
@click.option("--frequency-response", is_flag=True, help="The files hold that, and no step responses.")
@click.option("--step", type=float, help="The size of the step, as -50 for a cooling curve after 50 W. By default 1.")
@click.option("--step-time", type=float, help="When the step comes. By default at the time 0.")
@click.option(
    "--baseline",
    type=float,
    multiple=True,
    help="The value before the step: of all outputs, or once for each. By default the mean of the rows before it.",
)
@click.option("--tolerance", type=float, help="The relative error to reach. By default that is the noise.")
@click.option("--order", type=int, help="The number of states, in place of a tolerance.")
@click.option("--passive", is_flag=True, default=None, help="Each input and its output are a thermal port.")
@click.option("--output", "-o", type=FILE, required=True, help="A .npz or .mat file.")
@click.option("--plot", type=FILE, help="Draw the fit, to a .png, .svg or .pdf file.")
def identify(
    files: tuple[Path, ...],
    frequency_response: bool,
    baseline: tuple[float, ...],
    output: Path,
    plot: Path | None,
    **options: object,
) -> None:
    """Make a model from responses.

    FILES are a CSV file for each input, with the time and then each output's response to a step in that input.
    Or give one description, which lists such files at several values of the parameters.
    """
    from pbmor.api.identify import draw_fit
    from pbmor.io.sample_files import SampledDescription
    from pbmor.io.saved import checked_model_path, save
    from pbmor.io.yaml_files import read_yaml, validated

    check_plot(plot)
    options["baseline"] = list(baseline) or None
    given = {key: value for key, value in options.items() if value is not None}
    if len(files) == 1 and files[0].suffix.lower() in (".yaml", ".yml"):
        folder = files[0].parent
        with naming(files[0]):
            description = validated(SampledDescription, read_yaml(files[0]) | given)
            if description.samples[0].matrices:
                raise PbmorError("its samples are matrices, so it is a model already: give it to pbmor reduce")
    else:
        folder = Path()
        sample = {"frequency_response" if frequency_response else "steps": list(map(str, files))}
        description = validated(SampledDescription, {"samples": [sample]} | given)
    check_destinations([checked_model_path(output), *filter(None, [plot])], [*files, *description.files(folder)])
    with long_task("identify", "fitting"):
        system, responses, request = description.fitted(folder)
        save(system, output)
        if plot:
            draw_fit(plot, system, responses, request.points)
    click.echo(f"Wrote {output}: order {system.order}.")
    click.echo(f"Relative error on samples that were held out: {system.provenance['held_out_error']:.2g}")
    if "left_out_error" in system.provenance:
        click.echo(f"Relative error at a point that was left out: {system.provenance['left_out_error']:.2g}")
