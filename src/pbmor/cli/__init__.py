"""The pbmor command. Each subcommand imports what it needs when it runs, so that --help is quick."""

import io
import sys

import click

from pbmor.cli.bode_command import bode
from pbmor.cli.export_command import export
from pbmor.cli.fit_command import fit
from pbmor.cli.identify_command import identify
from pbmor.cli.model_commands import info, reduce, steady_state
from pbmor.cli.simulate_command import simulate
from pbmor.cli.study_commands import init, run, ui
from pbmor.errors import user_facing


@click.group(
    commands=[init, run, ui, info, reduce, simulate, steady_state, bode, fit, identify, export],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="pbmor")
def command() -> None:
    """Model reduction for parametric bilinear systems."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may hold letters that the terminal lacks
    with user_facing():
        command(prog_name="pbmor")
