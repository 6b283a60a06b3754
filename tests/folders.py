"""Study folders and real commands, for the tests of the workflow."""

import contextlib
import functools
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import yaml

BIN = Path(sys.executable).parent
REPOSITORY = Path(__file__).parents[1]


def environment(**variables):
    return os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | variables


def command(folder, *words, succeeds=True, **variables):
    """Everything that the command printed."""
    words = list(map(str, words))
    result = subprocess.run(
        words, cwd=folder, env=environment(**variables), capture_output=True, text=True, timeout=600
    )
    output = result.stdout + result.stderr
    assert (result.returncode == 0) == succeeds, output
    assert "Traceback" not in output, output
    return output


@contextlib.contextmanager
def background(folder, *words, log=None, **variables):
    """Ends with kill -9 for the command and all that it started."""
    with open(log or os.devnull, "w") as file:  # noqa: PTH123
        options = {"stdout": file, "stderr": file, "start_new_session": True}
        process = subprocess.Popen(list(map(str, words)), cwd=folder, env=environment(**variables), **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert process is None or process.poll() is None, "the command ended first"
        assert time.monotonic() < deadline
        time.sleep(0.003)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def fetch(port, path):
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.read()
    except OSError:
        time.sleep(0.2)
        return None


def new_study(folder, studies=None):
    command(folder.parent, "pbmor", "init", folder)
    if studies:
        configure(folder, studies)
    return folder


def configure(folder, studies):
    (folder / "config/config.yaml").write_text(yaml.safe_dump({"studies": studies}, sort_keys=False))


def copy_of(folder, target):
    """As a careless copy leaves it: new time stamps in no useful order, and without Snakemake's records."""
    return shutil.copytree(folder, target, copy_function=shutil.copyfile, ignore=shutil.ignore_patterns(".snakemake*"))


def rules_run(output):
    return sorted({line.split()[1].rstrip(":") for line in output.splitlines() if line.startswith("localrule ")})


@functools.cache
def has_octave():
    """One that runs: CI gives up on an installation that takes too long."""
    return bool(shutil.which("octave")) and not subprocess.run(["octave", "--norc", "-q", "--eval", "1;"]).returncode
