"""Work on other threads that stops at Ctrl-C. The kernels, SuperLU and BLAS all release the interpreter lock."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4  # unless OMP_NUM_THREADS says otherwise; more would wait for the interpreter lock
_worker = threading.local()


def thread_count() -> int:
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(allowed) if allowed.isdigit() else _MOST_THREADS))


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """After an error or an interrupt, the other items end at their next `checkpoint`."""
    items = list(items)
    if thread_count() == 1 or len(items) == 1:
        return list(map(function, items))
    abandoned = threading.Event()

    def run(item: Item) -> Result:
        _worker.abandoned = abandoned
        return function(item)

    with ThreadPoolExecutor(thread_count()) as pool:
        try:
            return list(pool.map(run, items))
        finally:
            abandoned.set()


def checkpoint() -> None:
    """Long loops call this. Ctrl-C reaches only the main thread, and this passes it on to the workers."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


def interruptible(function: Callable[[], Result]) -> Result:
    """For one long call into compiled code, which cannot be stopped. An interrupt leaves it to finish unheeded."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        checkpoint()
        thread.join(timeout=0.2)
    return outcome.result()


class _OneBlasThread:
    """The limit holds for the whole process, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._restore = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._callers:
                self._restore.enter_context(threadpool_limits(1))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._restore.close()


one_blas_thread = _OneBlasThread()
