"""pbmor export."""

from pathlib import Path
from typing import Literal

import click

import pbmor
from pbmor.cli.arguments import CONSTANTS, FILE, MODEL, PARAMETERS, at_parameters, check_destinations, constants_for
from pbmor.errors import PbmorError
from pbmor.io.files import naming


@click.command()
@MODEL
@click.option("--output", "-o", type=FILE, required=True, help="An .fmu, .cir or .m file.")
@click.option("--fmi", type=click.Choice([2, 3]), help="Of an FMU: the version of the standard. By default 2.")
@click.option("--platform", "platforms", multiple=True, help="Of an FMU: a further binary, as for windows or macos.")
@click.option("--ports", is_flag=True, help="Of a subcircuit: an input and its own output share a pin.")
@click.option("--foster", type=int, metavar="TERMS", help="Write a Foster network of so many terms as the subcircuit.")
@click.option("--cauer", type=int, metavar="TERMS", help="Write a Cauer ladder likewise.")
@click.option("--between", nargs=2, metavar="INPUT OUTPUT", help="Of a network. By default the first of each.")
@click.option("--times", nargs=2, type=float, metavar="SHORTEST LONGEST", help="A network holds from the first on.")
@PARAMETERS
@CONSTANTS
def export(
    model: Path,
    output: Path,
    fmi: Literal[2, 3] | None,
    platforms: tuple[str, ...],
    ports: bool,
    foster: int | None,
    cauer: int | None,
    between: tuple[str, str] | None,
    times: tuple[float, float] | None,
    parameters: tuple[str, ...],
    inputs: tuple[str, ...],
) -> None:
    """Write MODEL as an FMU, a SPICE subcircuit or a MATLAB function.

    A Foster or a Cauer network holds at one value of each parameter, and about the steady state under any --input.
    """
    from pbmor.io.load import model_files

    check_destinations([output], model_files(model))
    terms = cauer if foster is None else foster
    if terms is None:
        if between or times or parameters or inputs:
            raise PbmorError("--between, --times, --parameter and --input need --foster or --cauer")
        pbmor.load(model).export(output, fmi=fmi, platforms=platforms or None, ports=ports or None)
    else:
        if fmi or platforms or ports or None not in (foster, cauer):
            raise PbmorError("give one of --foster and --cauer, and neither --fmi, --platform nor --ports with it")
        system = pbmor.load(model)
        point = at_parameters(system, parameters).point
        u = constants_for(inputs, "--input") if inputs else None
        source, target = between or (0, 0)
        with naming(model):
            network = system.cauer if foster is None else system.foster
            R, C = network(point, terms, input=source, output=target, inputs=u, time_scale=times, subcircuit=output)
        click.echo("\n".join(f"R{k + 1} = {R[k]:.5g}, C{k + 1} = {C[k]:.5g}" for k in range(len(R))))
    click.echo(f"Wrote {output}.")
