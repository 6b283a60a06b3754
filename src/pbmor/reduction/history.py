"""How a method converged: named series of numbers, which a study logs as stepped metrics."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar

History = dict[str, list[float]]

_LONGEST = 1000
_current: ContextVar[History | None] = ContextVar("history", default=None)


@contextlib.contextmanager
def recording() -> Iterator[History]:
    history: History = {}
    token = _current.set(history)
    try:
        yield history
    finally:
        _current.reset(token)


def record(series: str, value: float) -> None:
    history = _current.get()
    if history is not None and math.isfinite(value):
        values = history.setdefault(series, [])
        if len(values) < _LONGEST:
            values.append(float(value))
