"""Jobs that start as forks of one process."""

import os
import subprocess
import sys

import psutil
import pytest
from folders import wait_for

from pbmor.study.forking import forking_jobs

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")]


def readers_of(pipe):
    """A job waits for its plan, so a pipe in its place shows which process runs it."""
    return [one for one in psutil.Process().children(recursive=True) if holds(one, pipe)]


def holds(process, path):
    try:
        return any(os.path.realpath(link.path) == str(path) for link in os.scandir(f"/proc/{process.pid}/fd"))
    except OSError:
        return False


def test_a_fork_stands_in_for_its_command(tmp_path):
    os.mkfifo(pipe := tmp_path / "plan")
    held_open = os.open(pipe, os.O_RDWR)

    def started(plan, threads=1):
        words = [sys.executable, "-m", "pbmor.study.job", plan, "assemble", "s"]
        environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
        return subprocess.Popen(words, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True)

    def waiting(threads=1):
        command = started("plan", threads)
        wait_for(lambda: readers_of(pipe), command)
        return command, readers_of(pipe)[0]

    with forking_jobs():
        failing = started("no plan")
        assert "FileNotFoundError" in failing.communicate()[1]
        assert failing.returncode == 1

        command, fork = waiting()
        assert fork.pid != command.pid
        command.kill()
        command.communicate()
        wait_for(lambda: not readers_of(pipe))

        command, fork = waiting()
        server = fork.parent()
        fork.kill()
        command.communicate()
        assert command.returncode == 137

        for threads in (2, 1):  # a fork has one thread, and the second time there is no server
            command, runner = waiting(threads)
            assert runner.pid == command.pid
            command.kill()
            command.communicate()
            server.kill()
    os.close(held_open)
    assert "PBMOR_FORKING" not in os.environ
