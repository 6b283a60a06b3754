"""pbmor init, run and ui."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import click

from pbmor.errors import PbmorError
from pbmor.io.files import atomic

_PACKAGE = Path(__file__).parents[1]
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
    in_wheel = _PACKAGE / "template"
    checkout = _PACKAGE.parents[1]
    template = in_wheel if in_wheel.is_dir() else checkout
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
@click.option("--verbose", count=True, help="Snakemake's own output, and that of every job. Twice: its debug messages.")
@click.argument("snakemake_options", nargs=-1, type=click.UNPROCESSED)
def run(directory: Path, configfile: Path | None, verbose: int, snakemake_options: tuple[str, ...]) -> None:
    """Run the study. Further options, such as --cores 4, --dry-run or --profile profiles/slurm, go to Snakemake."""
    from pbmor.workflow import CONFIG_VARIABLE, DASHBOARD_VARIABLE, FOLDER_VARIABLE

    _refuse_windows("run")
    if not find_spec("snakemake"):
        raise PbmorError("studies need Snakemake: install pbmor with its extra, as in pip install '.[study]'")
    if not (directory / "Snakefile").exists():
        raise PbmorError(f"{directory.absolute()} is not a study folder: make one with 'pbmor init DIR', and run there")
    if configfile:
        os.environ[CONFIG_VARIABLE] = str((directory / configfile).absolute())
    found = shutil.which("pbmor")
    is_on_path = found and Path(found).resolve() == Path(sys.argv[0]).resolve()
    program = "pbmor" if is_on_path or Path(sys.argv[0]).name != "pbmor" else os.path.relpath(sys.argv[0])
    os.environ[DASHBOARD_VARIABLE] = shlex.join([program, "ui", *["-d", str(directory)] * (directory != Path())])
    os.environ[FOLDER_VARIABLE] = str(directory)
    os.chdir(directory)
    program_and_options = ["snakemake", *["--verbose"] * (verbose > 1)] if verbose else ["pbmor.workflow.launch"]
    os.execv(sys.executable, [sys.executable, "-m", *program_and_options, *snakemake_options])


@click.command()
@_DIRECTORY
@click.option("--port", type=click.IntRange(1, 65535), default=5000, show_default=True)
def ui(directory: Path, port: int) -> None:
    """Serve the study's MLflow dashboard on this machine, until interrupted."""
    _refuse_windows("ui")
    from pbmor.study.tracking.connection import open_client, plain_errors
    from pbmor.study.tracking.store import Store
    from pbmor.study.tracking.view import link, save_view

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
    click.echo("Starting the dashboard, which takes a few seconds.")
    with plain_errors(store, "open"):
        client = open_client(store)
        for number in store.experiments().values():
            save_view(client, number)
    links = [f"{name}: {link(f'http://127.0.0.1:{port}', number)}" for name, number in store.experiments().items()]
    subprocess.Popen([sys.executable, "-P", "-m", "pbmor.cli.announce", str(port), *links])
    # Else the server prints an error for every figure, about a kind of download that its page tries first.
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    server = ["server", "--backend-store-uri", store.prepare_environment(), "--no-serve-artifacts", "--workers", "1"]
    server += ["--default-artifact-root", str(store.artifact_folder("other")), "--uvicorn-opts", "--log-level warning"]
    server += ["--app-name", "pbmor"]  # see pbmor.study.tracking.dashboard
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", *server, "--host", "127.0.0.1", "--port", str(port)])


def _refuse_windows(name: str) -> None:
    """The workflow's jobs are POSIX shell commands, and the commands replace their own process."""
    if sys.platform == "win32":
        raise PbmorError(
            f"'pbmor {name}' is for studies, which do not run on Windows itself: use WSL (wsl --install), and install "
            "pbmor there. The library and the other commands work here"
        )
