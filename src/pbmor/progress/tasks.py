"""Code notes its stage and its step. While a long task is open, a thread shows the latest of them."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Iterator

from pbmor.progress.displays import display_for_here

VARIABLE = "PBMOR_PROGRESS"
QUIET_SECONDS = 1.5  # quicker work shows nothing

logger = logging.getLogger("pbmor")


class _Shared:
    """Among all tasks and threads, since they share one terminal."""

    lock = threading.Lock()
    is_wanted: bool | None = None
    open_tasks = 0
    pulse: "_Pulse | None" = None
    watcher: threading.Thread | None = None
    stage = ""
    step = ""


def show_progress(wanted: bool = True) -> None:
    """Turn the progress display of long calls on or off.

    It is one live line on a terminal and in a notebook, and otherwise a plain line every five seconds on standard
    error. If logging is configured, the messages go to the logger "pbmor" instead.

    Parameters
    ----------
    wanted : bool, default True
        Until this is called, progress is shown unless the environment has ``PBMOR_PROGRESS=0``.

    Examples
    --------
    >>> import pbmor
    >>> pbmor.show_progress(False)
    >>> pbmor.show_progress(True)
    """
    _Shared.is_wanted = bool(wanted)


def is_progress_wanted() -> bool:
    return os.environ.get(VARIABLE) != "0" if _Shared.is_wanted is None else _Shared.is_wanted


def stage(message: str) -> None:
    """How far the task has come."""
    _Shared.stage = message
    _Shared.step = ""
    pulse = _Shared.pulse
    if pulse and logger.hasHandlers():
        logger.info("%s [%.0f s]: %s", pulse.task, pulse.seconds, message)


def doing(message: str) -> None:
    """A step within the stage."""
    _Shared.step = message


@contextlib.contextmanager
def long_task(task: str, first_step: str) -> Iterator[None]:
    """Never silent for long, even inside one call to compiled code. The outermost task gives its name."""
    with _Shared.lock:
        _Shared.open_tasks += 1
        _Shared.step = first_step
        if _Shared.open_tasks == 1 and is_progress_wanted():
            _Shared.stage = ""
            _Shared.pulse = _Pulse(task)
            if not (_Shared.watcher and _Shared.watcher.is_alive()):
                _Shared.watcher = threading.Thread(target=_watch, daemon=True)
                _Shared.watcher.start()
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.open_tasks -= 1
            if not _Shared.open_tasks and _Shared.pulse:
                _Shared.pulse.finish()
                _Shared.pulse = None


def _watch() -> None:
    """One thread serves tasks that follow each other, since starting one takes as long as a small simulation."""
    while True:
        with _Shared.lock:
            pulse = _Shared.pulse
            if pulse is None:
                _Shared.watcher = None
                return
        time.sleep(max(QUIET_SECONDS - pulse.seconds, 0))
        pulse.show_until_done()


class _Pulse:
    def __init__(self, task: str) -> None:
        self.task = task
        self._began = time.perf_counter()
        self._done = threading.Event()
        self._showing = threading.Lock()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def show_until_done(self) -> None:
        with self._showing:
            if self._done.is_set():
                return
            with contextlib.closing(display_for_here(logger)) as display:
                while not self._done.is_set():
                    message = "; ".join(filter(None, [_Shared.stage, _Shared.step]))
                    display.show(f"{self.task} [{self.seconds:.0f} s]: {message}")
                    self._done.wait(display.interval)

    def finish(self) -> None:
        self._done.set()
        with self._showing:  # the line must be gone before the caller prints
            pass
