"""From the inputs as users hold them, in a list, a dict or a table, to one signal per input."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.checks import is_labelled
from pbmor.errors import PbmorError
from pbmor.simulation.forcing import Forcing
from pbmor.simulation.signals import InputsLike, SignalLike
from pbmor.system.system import System

_TIME_LABELS = ("t", "time")


def checked_forcing(system: System, inputs: InputsLike, times: np.ndarray, tolerance: float) -> Forcing:
    signals = [
        _from_series(signal, times) if is_labelled(signal) else signal
        for signal in _listed(inputs, times, system.inputs)
    ]
    if len(signals) != system.inputs:
        raise PbmorError(f"the model has {system.inputs} input(s), but {len(signals)} signal(s) were given")
    return Forcing.of(signals, times, tolerance)


def _listed(inputs: Any, times: np.ndarray, count: int) -> list[Any]:
    if isinstance(inputs, set | frozenset):
        raise PbmorError("the inputs need an order: give them as a list, not as a set")
    if isinstance(inputs, Mapping) or (is_labelled(inputs) and inputs.ndim == 2):
        return _columns(list(inputs.items()), times, count)
    if is_labelled(inputs):  # one value per input, as in a row of a table, or else the measurements of the only input
        return _columns(list(inputs.items()), times, count) if len(inputs) == count else [inputs]
    return [inputs] if isinstance(inputs, str) or not np.iterable(inputs) else list(inputs)


def _columns(columns: list[tuple[object, Any]], times: np.ndarray, count: int) -> list[Any]:
    """In their own order, unless they are numbered. One named t or time holds the times of the others."""
    clocks = [values for label, values in columns if str(label).lower() in _TIME_LABELS]
    has_clock = len(clocks) == 1 and (len(columns) > count or np.ndim(clocks[0]) == 1)
    if has_clock:
        columns = [(label, values) for label, values in columns if str(label).lower() not in _TIME_LABELS]
    numbers = [re.fullmatch(r"[uU]?_?([0-9]+)", str(label)) for label, _ in columns]
    if all(numbers):
        columns = [columns[k] for k in np.argsort([int(match[1]) for match in numbers if match])]

    def signal(values: Any) -> Any:
        is_column = not callable(values) and not isinstance(values, str) and np.iterable(values)
        if not is_column or (is_labelled(values) and not has_clock) or any(map(np.iterable, values[:1])):
            return values
        return (clocks[0] if has_clock else times, values)

    return [signal(values) for _, values in columns]


def _from_series(series: Any, times: np.ndarray) -> SignalLike:
    """Its index is the time, unless it only counts the rows."""
    index = series.index
    only_counts = index.dtype.kind in "iu" and str(index.name).lower() not in _TIME_LABELS
    if not only_counts:
        return (index, series)
    if len(series) != len(times):
        raise PbmorError(
            f"an input has {len(series)} rows but no times, and there are {len(times)} output times: "
            "give it a column or an index named t"
        )
    return (times, series)
