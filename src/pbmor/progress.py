"""Progress messages for long work, on standard error."""

import logging
import sys
import time

QUIET_SECONDS = 2.0

logger = logging.getLogger("pbmor")


class Progress:
    """Says nothing while the work is young. With logging configured, the messages go to the "pbmor" logger."""

    def __init__(self, task: str) -> None:
        self.task, self.start = task, time.perf_counter()

    def __call__(self, message: str) -> None:
        elapsed = time.perf_counter() - self.start
        line = f"{self.task} [{elapsed:.0f} s]: {message}"
        if logger.hasHandlers():
            logger.info(line)
        elif elapsed > QUIET_SECONDS:
            print(line, file=sys.stderr, flush=True)
