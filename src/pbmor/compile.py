"""Compilation options and the kernel cache."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from pbmor.cache import cache_folder
from pbmor.progress.tasks import doing
from pbmor.threads import checkpoint, interruptible

# Without Numba's runtime there is no allocation and no reference counting: callers bring the work arrays.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LONGEST_WAIT = 120  # seconds, for another process to compile a kernel


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call. Passing their many arrays costs more than inlining."""
    return numba.njit(**_INLINED, **_OPTIONS)(function)


def summing_helper(function: Callable[..., Any]) -> Any:
    """A helper that may add up in any order, which lets it use the vector lanes."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_INLINED, **_OPTIONS)(function)


def fusing_helper(function: Callable[..., Any]) -> Any:
    """A helper that may round a product and a sum as one."""
    return numba.njit(fastmath={"contract"}, **_INLINED, **_OPTIONS)(function)


@contextlib.contextmanager
def compile_times() -> Iterator[list[float]]:
    """Collect the seconds in which kernels are compiled or loaded. The list is filled when the block ends."""
    from numba.core.event import install_timer

    seconds: list[float] = []
    with install_timer("numba:compiler_lock", seconds.append):
        yield seconds


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a long function that a kernel calls in several places, and so does not inline."""
    options: dict[str, Any] = _INLINED | {"forceinline": False}
    return numba.njit(**options, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, and keep it on disk if there is anywhere to write."""
    folder = kernel_folder()
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


def call(entry_point: Any, *arguments: object) -> Any:
    """Call a kernel that returns soon. Compiling it does not, so the first call is made where Ctrl-C is heard."""
    checkpoint()
    if entry_point.overloads:
        return entry_point(*arguments)
    doing("compiling kernels, once for this machine")
    try:
        with _turn_to_compile(entry_point):
            return interruptible(lambda: entry_point(*arguments))
    finally:
        doing("")


@contextlib.contextmanager
def _turn_to_compile(entry_point: Any) -> Iterator[None]:
    """Of the processes that need a new kernel at once, one compiles it, and the others wait and load it."""
    folder = kernel_folder()
    with contextlib.ExitStack() as turn:
        if folder and not is_compiled(entry_point):
            from filelock import FileLock

            lock = FileLock(folder / f"{entry_point.py_func.__module__}.lock", fallback_to_soft=False)
            with contextlib.suppress(OSError):  # after a time-out, or with no locks, each compiles for itself
                turn.enter_context(lock.acquire(timeout=_LONGEST_WAIT))
            if is_compiled(entry_point):
                turn.close()
        yield


def is_compiled(entry_point: Any) -> bool:
    """Return whether a kernel is ready, in this process or on disk."""
    if entry_point.overloads:
        return True
    function = entry_point.py_func
    folder = kernel_folder()
    return folder is not None and any(
        folder.glob(f"*/{Path(function.__code__.co_filename).stem}.{function.__name__}-*.nbi")
    )


@functools.cache
def kernel_folder() -> Path | None:
    """One folder per version of the kernels and per processor type.

    Numba alone would miss an edit to a helper's file, and unlike processors could race for one file name.
    """
    digest = hashlib.sha256(f"{numba.__version__} {binding.get_host_cpu_features().flatten()}".encode())
    for source in kernel_sources():
        digest.update(source.read_bytes())
    return cache_folder(digest.hexdigest()[:16])


def kernel_sources() -> list[Path]:
    """Constants are compiled in, so the file that the kernels take theirs from counts too."""
    package = Path(__file__).parent
    return [Path(__file__), *sorted(package.glob("*/kernels/*.py")), package / "simulation/runs.py"]
