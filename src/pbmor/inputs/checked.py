"""From the inputs and times as users hold them, in a list, a dict or a table, to one signal per input."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pbmor.checks import is_labelled, is_time_label
from pbmor.clocks.seconds import Origin, is_stamped, read_times
from pbmor.errors import PbmorError
from pbmor.inputs.columns import columns_by_input, split_clock
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.signals import InputsLike, ascends, is_expression
from pbmor.system.ports.names import name_and_unit
from pbmor.system.system import System, input_labels

_REMEMBERED = 4
_MOST_REMEMBERED_TIMES = 100_000
_OVERSHOOT = 1e-5  # of a range's larger end: a fitted signal may exceed the range by that much


def checked_forcing(system: System, inputs: InputsLike, times: object, tolerance: float) -> Forcing:
    """Dates and clock times, in the inputs and in `times`, all count from one `Origin`."""
    clock = np.atleast_1d(read_times(times, "times", is_logged=False))
    signals = [_with_times_read(signal, clock) for signal in _listed(inputs, clock, system)]
    if len(signals) != system.inputs:
        raise PbmorError(f"the model has {system.inputs} input(s), but {len(signals)} signal(s) were given")
    logged = [signal[0] for signal in signals if isinstance(signal, tuple)]
    origin = Origin(logged)
    clock = read_times(clock, "times", is_logged=any(map(is_stamped, logged)))
    seconds = origin.seconds(clock)
    if is_stamped(clock) and seconds.size and seconds.flat[0] < 0:
        raise PbmorError(f"the times start {-seconds.flat[0]:.7g} s before the first row of the inputs")
    if not (seconds.ndim == 1 and seconds.size and 0 <= seconds[0] <= seconds[-1] < np.inf and ascends(seconds)):
        raise PbmorError("times must be a non-empty, ascending sequence of finite numbers, from 0 on")
    if len(seconds) <= _MOST_REMEMBERED_TIMES and all(map(is_expression, signals)):
        return _remembered_forcing(tuple(map(str, signals)), seconds.tobytes(), float(tolerance))
    signals = [(origin.seconds(one[0]), one[1]) if isinstance(one, tuple) else one for one in signals]
    return Forcing.of(signals, seconds, tolerance)


def logged_seconds(signals: Iterable[Any]) -> list[np.ndarray]:
    """Return the times of the signals that are pairs from a file, as a run counts them. Those of one file come once."""
    clocks = list({id(one[0]): one[0] for one in signals if isinstance(one, tuple)}.values())
    return list(map(Origin(clocks).seconds, clocks))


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
    clock, columns = split_clock(columns, system.input_names or (), wanted=system.inputs)

    def signal(values: Any) -> Any:
        is_column = not callable(values) and not isinstance(values, str) and np.iterable(values)
        if not is_column or (is_labelled(values) and clock is None) or any(map(np.iterable, values[:1])):
            return values
        return (times if clock is None else clock, values)

    return [signal(columns[k][1]) for k in columns_by_input([str(label) for label, _ in columns], system.input_names)]


def _with_times_read(signal: Any, times: np.ndarray) -> Any:
    """Return measurements as a tuple of times and values, and any other signal as it is."""
    if is_labelled(signal):
        signal = _from_series(signal, times)
    if callable(signal) or is_expression(signal):
        return signal
    try:
        clock, values = signal
    except (TypeError, ValueError):
        raise PbmorError("an input is an expression in t, a number, a function, or a pair (times, values)") from None
    return read_times(clock, "the samples' times"), values


def _from_series(series: Any, times: np.ndarray) -> tuple[Any, Any]:
    """Its index is the time, unless it only counts the rows."""
    index = series.index
    only_counts = index.dtype.kind in "iu" and not is_time_label(index.name)
    if not only_counts or (times.dtype.kind == "f" and np.array_equal(index, times)):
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


def outside_input_range(system: System, forcing: Forcing) -> Iterator[str]:
    """Say where a reduced model is driven beyond what it was made for."""
    return beyond_input_range(system, forcing.extremes) if system.is_reduced else iter(())


def beyond_input_range(system: System, extremes: np.ndarray) -> Iterator[str]:
    """Say the same of the inputs' least and greatest values, shape (inputs, 2)."""
    if not system.is_reduced or system.input_range is None:
        return
    for label, (low, high), (least, most) in zip(input_labels(system), system.input_range, extremes, strict=True):
        below = low - least
        above = most - high
        if max(below, above) > _OVERSHOOT * max(abs(low), abs(high)):
            value = least if below > above else most
            yield f"input {name_and_unit(label)[0]} = {value:.4g} lies outside its range [{low:g}, {high:g}]"
