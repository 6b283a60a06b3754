"""Locks that die with their process, so that a killed run leaves nothing to clean up."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from pbmor.errors import PbmorError, warn

_held_to_the_end = contextlib.ExitStack()


@contextlib.contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Keep other processes out. One process may enter again."""
    with contextlib.ExitStack() as held:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = FileLock(path.absolute(), thread_local=False, is_singleton=True, fallback_to_soft=False)
            held.enter_context(lock.acquire(blocking=wait))
        except Timeout:
            raise PbmorError(
                f"another run is already working in {Path.cwd()}: wait for it to end, or stop it"
            ) from None
        except OSError as error:
            warn(f"{path.parent} offers no locks ({error.strerror}): make sure that no second run works there")
        yield


def hold_lock(path: Path, *, wait: bool = False) -> None:
    """Keep the lock until this process ends."""
    _held_to_the_end.enter_context(locked(path, wait=wait))
