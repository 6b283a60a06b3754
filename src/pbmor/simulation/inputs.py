"""From the inputs as users hold them, in a list, a dict or a table, to one signal per input."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.checks import is_labelled, is_time_label
from pbmor.errors import PbmorError
from pbmor.simulation.columns import columns_by_input
from pbmor.simulation.forcing import Forcing
from pbmor.simulation.signals import InputsLike, SignalLike, is_expression
from pbmor.system.names import name_and_unit
from pbmor.system.system import System

_REMEMBERED, _MOST_REMEMBERED_TIMES = 4, 100_000


def checked_forcing(system: System, inputs: InputsLike, times: np.ndarray, tolerance: float) -> Forcing:
    signals = [
        _from_series(signal, times) if is_labelled(signal) else signal for signal in _listed(inputs, times, system)
    ]
    if len(signals) != system.inputs:
        raise PbmorError(f"the model has {system.inputs} input(s), but {len(signals)} signal(s) were given")
    if len(times) <= _MOST_REMEMBERED_TIMES and all(map(is_expression, signals)):
        return _remembered_forcing(tuple(map(str, signals)), times.astype(float).tobytes(), float(tolerance))
    return Forcing.of(signals, times, tolerance)


@functools.lru_cache(_REMEMBERED)
def _remembered_forcing(expressions: tuple[str, ...], times: bytes, tolerance: float) -> Forcing:
    """Fitting an expression takes longer than simulating a reduced model. Functions and arrays may change."""
    return Forcing.of(expressions, np.frombuffer(times).copy(), tolerance)


def _listed(inputs: Any, times: np.ndarray, system: System) -> list[Any]:
    if isinstance(inputs, set | frozenset):
        raise PbmorError("the inputs need an order: give them as a list, not as a set")
    if isinstance(inputs, Mapping) or (is_labelled(inputs) and inputs.ndim == 2):
        return _columns(list(inputs.items()), times, system)
    if is_labelled(inputs):  # one value per input, as in a row of a table, or else the measurements of the only input
        return _columns(list(inputs.items()), times, system) if len(inputs) == system.inputs else [inputs]
    return [inputs] if isinstance(inputs, str) or not np.iterable(inputs) else list(inputs)


def _columns(columns: list[tuple[object, Any]], times: np.ndarray, system: System) -> list[Any]:
    """One column may hold the times of the others."""
    count, names = system.inputs, [name_and_unit(name)[0] for name in system.input_names or ()]
    unnamed = [(k, *column) for k, column in enumerate(columns) if name_and_unit(str(column[0]))[0] not in names]
    clocks = [k for k, label, values in unnamed if is_time_label(label) or _holds_durations(values)]
    if not clocks and len(columns) > count:
        clocks = [k for k, label, _ in unnamed if label == "T"]
    has_clock = len(clocks) == 1 and (len(columns) > count or np.ndim(columns[clocks[0]][1]) == 1)
    clock = columns.pop(clocks[0])[1] if has_clock else times

    def signal(values: Any) -> Any:
        is_column = not callable(values) and not isinstance(values, str) and np.iterable(values)
        if not is_column or (is_labelled(values) and not has_clock) or any(map(np.iterable, values[:1])):
            return values
        return (clock, values)

    return [signal(columns[k][1]) for k in columns_by_input([str(label) for label, _ in columns], system.input_names)]


def _holds_durations(values: object) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", "") == "m"


def _from_series(series: Any, times: np.ndarray) -> SignalLike:
    """Its index is the time, unless it only counts the rows."""
    index = series.index
    only_counts = index.dtype.kind in "iu" and not is_time_label(index.name)
    if not only_counts or np.array_equal(index, times):
        return (index, series)
    if (np.diff(index) != 1).any():
        raise PbmorError(
            "an input's index of whole numbers may be times or row numbers: name it t, or drop it by reset_index"
        )
    if len(series) != len(times):
        raise PbmorError(
            f"an input has {len(series)} rows but no times, and there are {len(times)} output times: "
            "give it a column or an index named t"
        )
    return (times, series)
