"""How much memory this process may use."""

import contextlib
import os
from pathlib import Path

import psutil

from pbmor.errors import PbmorError

VARIABLE = "PBMOR_MEMORY_GB"
_CONTROL_GROUP = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes: what the user has set, or else the least of the machine's, a container's and a Slurm job's.

    What is free at the moment plays no part, so that the same call always takes the same way.
    """
    given = os.environ.get(VARIABLE)
    if given:
        try:
            return 1e9 * _positive(float(given))
        except ValueError:
            raise PbmorError(f"{VARIABLE} must be a positive number of gigabytes, not {given!r:.40}") from None
    limits = [float(psutil.virtual_memory().total)]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(float((_CONTROL_GROUP / file).read_text()))
    with contextlib.suppress(KeyError, ValueError):
        limits.append(2**20 * float(os.environ["SLURM_MEM_PER_NODE"]) or limits[0])
    return min(limits)


def _positive(number: float) -> float:
    if not number > 0:
        raise ValueError
    return number


def require_memory(needed: float, task: str) -> None:
    limit = memory_limit()
    if needed > limit:
        raise PbmorError(
            f"{task} needs about {needed / 1e9:.3g} GB of memory, and there are {limit / 1e9:.3g} GB; "
            f"set {VARIABLE} if that figure is wrong"
        )
