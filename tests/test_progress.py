import logging
import os
import pty
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import pbmor
from pbmor.progress import displays, tasks


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(tasks, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(displays, "PLAIN_INTERVAL", 0.01)
    monkeypatch.setattr(tasks._Shared, "is_wanted", None)
    monkeypatch.delenv(tasks.VARIABLE, raising=False)


def work_until(condition):
    with tasks.long_task("reduce", "factorising"):
        deadline = time.monotonic() + 30
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.01)


def test_a_long_silent_step_is_named_again_and_again(caplog):
    with caplog.at_level(logging.INFO, "pbmor"):
        work_until(lambda: caplog.text.count("factorising") >= 2)
    assert caplog.text.count("factorising") >= 2


def test_it_can_be_silenced(monkeypatch):
    def is_shown():
        with tasks.long_task("reduce", "factorising"):
            return tasks._Shared.pulse is not None

    assert is_shown()
    monkeypatch.setenv("PBMOR_PROGRESS", "0")
    assert not is_shown()
    pbmor.show_progress()
    assert is_shown()
    monkeypatch.delenv("PBMOR_PROGRESS")
    pbmor.show_progress(False)
    assert not is_shown()


def test_a_notebook_gets_one_line_that_is_cleared(monkeypatch):
    lines = []
    handle = SimpleNamespace(update=lambda content, raw: lines.append(content["text/plain"]))
    display = SimpleNamespace(display=lambda *content, **settings: handle)
    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=True), display=display)
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    monkeypatch.setattr(tasks.logger, "propagate", False)
    work_until(lambda: lines)
    assert (lines[0].endswith("factorising"), lines[-1]) == (True, "")


@pytest.mark.slow
def test_a_terminal_gets_a_live_line_in_which_text_stays_text():
    program = "from pbmor.progress import tasks\nwith tasks.long_task('reduce', '[bold]x'): input()"
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b"reduce") < 3:
            shown += os.read(screen, 1000)
        process.communicate(b"\n")
    os.close(screen)
    assert b"]: [bold]x" in shown
    assert b"\n" not in shown
