"""Progress messages for long work, on standard error. With logging configured, they go to the "pbmor" logger."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator

QUIET_SECONDS = 2.0  # between two messages, and so before the first
PULSE_SECONDS = 5.0  # a task that has said nothing for this long repeats what it is doing

logger = logging.getLogger("pbmor")


class _Shared:
    """Among all tasks and threads, since they share one terminal."""

    lock = threading.Lock()
    depth = 0
    doing = ""
    last_shown = 0.0


class Progress:
    """Speaks at most every few seconds, and so never about quick work."""

    def __init__(self, task: str) -> None:
        self.task = task
        self.start = time.perf_counter()

    def __call__(self, message: str) -> None:
        doing(message)
        now = time.perf_counter()
        if logger.hasHandlers() or now - max(self.start, _Shared.last_shown) > QUIET_SECONDS:
            self.show(message)

    def show(self, message: str) -> None:
        _Shared.last_shown = time.perf_counter()
        line = f"{self.task} [{_Shared.last_shown - self.start:.0f} s]: {message}"
        if logger.hasHandlers():
            logger.info(line)
        else:
            print(line, file=sys.stderr, flush=True)


def doing(message: str) -> None:
    """Note a step that is shown only if it takes long."""
    _Shared.doing = message


@contextlib.contextmanager
def long_task(task: str, first_step: str) -> Iterator[None]:
    """Never silent for long, even inside one call to compiled code. Only the outermost task keeps the pulse."""
    progress, done = Progress(task), threading.Event()

    def pulse() -> None:
        while not done.wait(PULSE_SECONDS / 10):
            if time.perf_counter() - max(progress.start, _Shared.last_shown) > PULSE_SECONDS:
                progress.show(_Shared.doing)

    doing(first_step)
    with _Shared.lock:
        _Shared.depth += 1
        if _Shared.depth == 1:
            threading.Thread(target=pulse, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with _Shared.lock:
            _Shared.depth -= 1
