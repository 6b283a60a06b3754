"""A lock that dies with its process, so that a killed run leaves nothing to clean up."""

import fcntl
import os
from pathlib import Path

from pbmor.errors import PbmorError, warn


def hold_lock(path: Path, *, wait: bool = False) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)  # never closed, and not inherited by jobs
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PbmorError(f"another run is already working in {Path.cwd()}: wait for it to end, or stop it") from None
    except OSError as error:
        warn(f"this file system offers no locks ({error.strerror}): make sure that no second run starts here")
