"""pbmor init, run and ui."""

import os
import shutil
import socket
import sys
from pathlib import Path

import click

from pbmor.errors import PbmorError
from pbmor.io.files import atomic

_PACKAGE = Path(__file__).parents[1]
_COLUMNS = ",".join(f"metrics.%60{key}%60" for key in ("order", "worst_error", "median_error", "speed_up", "failed"))
_RUNS_VIEW = f"workflowType=machine_learning&selectedColumns={_COLUMNS}"
_DIRECTORY = click.option(
    "--directory",
    "-d",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=".",
    help="The study folder.",
)


@click.command()
@click.argument("directory", type=click.Path(file_okay=False, path_type=Path))
def init(directory: Path) -> None:
    """Make DIRECTORY a study folder, with the paper's studies as its config."""
    template = (
        _PACKAGE / "template" if (_PACKAGE / "template").is_dir() else _PACKAGE.parents[1]
    )  # a wheel, or a checkout
    sources = [
        path for name in ("config", "profiles") for path in sorted((template / name).rglob("*")) if path.is_file()
    ]
    copies = {directory / path.relative_to(template): path for path in (template / "Snakefile", *sources)}
    for copy, source in copies.items():
        if copy.exists() and copy.read_bytes() != source.read_bytes():
            raise PbmorError(f"{copy} exists already, and nothing was changed: choose a new folder")
    for copy, source in copies.items():
        with atomic(copy) as partial:
            shutil.copyfile(source, partial)
    click.echo(f"Made {directory}. Go there, edit config/config.yaml if you like, and start 'pbmor run'.")


@click.command(context_settings={"ignore_unknown_options": True})
@_DIRECTORY
@click.option(
    "--configfile",
    type=click.Path(path_type=Path),
    help="Another config, relative to the study folder.",
)
@click.argument("snakemake_options", nargs=-1, type=click.UNPROCESSED)
def run(directory: Path, configfile: Path | None, snakemake_options: tuple[str, ...]) -> None:
    """Run the study. Further options, such as --cores 4, --dry-run or --profile profiles/slurm, go to Snakemake."""
    from pbmor.workflow import CONFIG_VARIABLE

    if not (directory / "Snakefile").exists():
        raise PbmorError(f"{directory.absolute()} is not a study folder: make one with 'pbmor init DIR', and run there")
    if configfile:
        os.environ[CONFIG_VARIABLE] = str((directory / configfile).absolute())
    os.chdir(directory)
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *snakemake_options])


@click.command()
@_DIRECTORY
@click.option("--port", type=click.IntRange(1, 65535), default=5000, show_default=True)
def ui(directory: Path, port: int) -> None:
    """Serve the study's MLflow dashboard on this machine, until interrupted."""
    from pbmor.study.tracking.connection import open_client, plain_errors
    from pbmor.study.tracking.store import Store

    os.chdir(directory)
    store = Store.configured()
    if store.database is None:
        click.echo(f"MLFLOW_TRACKING_URI sends the runs to {store.address}; unset it to see this folder's own.")
        return
    if not store.database.exists():
        raise PbmorError(f"{store.database.absolute()} does not exist yet: run the study first")
    store.follow_move()
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise PbmorError(
            f"cannot serve on port {port} ({os.strerror(error.errno or 0)}): choose another with --port"
        ) from None
    click.echo("The dashboard takes a few seconds to start. The runs are at:")
    with plain_errors(store, "open"):
        open_client(store)
    for name, number in store.experiments().items():
        click.echo(f"  {name}: http://127.0.0.1:{port}/#/experiments/{number}/runs?{_RUNS_VIEW}")
    server = ["server", "--backend-store-uri", store.prepare_environment(), "--no-serve-artifacts", "--workers", "1"]
    server += ["--default-artifact-root", str(store.artifact_folder("other")), "--uvicorn-opts", "--log-level warning"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", *server, "--host", "127.0.0.1", "--port", str(port)])
