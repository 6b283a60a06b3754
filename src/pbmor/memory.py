"""How much memory this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from pbmor.errors import PbmorError

VARIABLE = "PBMOR_MEMORY_GB"
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def memory_limit() -> float:
    """In bytes: what the user has set, or else the least of the machine's, its control groups' and Slurm's.

    What is free at the moment plays no part, so that the same call always takes the same way.
    """
    given = os.environ.get(VARIABLE)
    if given:
        try:
            return 1e9 * _positive(float(given))
        except ValueError:
            raise PbmorError(f"{VARIABLE} must be a positive number of gigabytes, not {given!r:.40}") from None
    return min([float(psutil.virtual_memory().total), *_control_group_limits(), *_slurm_limits()])


def _control_group_limits() -> Iterator[float]:
    """Yield the limits of this process's own groups and of all above them, for both versions of the interface."""
    groups = [PurePosixPath("/")]
    with contextlib.suppress(OSError):
        groups += [PurePosixPath(line.split(":", 2)[2]) for line in _OWN_GROUPS.read_text().splitlines()]
    for group in {ancestor for own in groups for ancestor in (own, *own.parents)}:
        for file in (f".{group}/memory.max", f"memory{group}/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # "max" stands for none
                yield float((_CONTROL_GROUPS / file).read_text())


def _slurm_limits() -> Iterator[float]:
    """Yield what --mem or --mem-per-cpu has granted. Zero stands for the whole node."""
    for factors in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with contextlib.suppress(KeyError, ValueError):
            megabytes = math.prod(float(os.environ[name]) for name in factors)
            yield 2**20 * _positive(megabytes)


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
