"""Progress messages for long work, on standard error."""

import logging
import sys
import time

QUIET_SECONDS = 2.0

logger = logging.getLogger("pbmor")


class Progress:
    """Speaks at most every few seconds, and so never about quick work.

    With logging configured, the messages go to the "pbmor" logger instead.
    """

    def __init__(self, task: str) -> None:
        self.task = task
        self.start = self.last = time.perf_counter()

    def __call__(self, message: str) -> None:
        now = time.perf_counter()
        line = f"{self.task} [{now - self.start:.0f} s]: {message}"
        if logger.hasHandlers():
            logger.info(line)
        elif now - self.last > QUIET_SECONDS:
            self.last = now
            print(line, file=sys.stderr, flush=True)
