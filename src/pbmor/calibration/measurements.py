"""From measurements and noise levels as users hold them, to arrays with NaN for what is not there."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pbmor.checks import is_labelled, is_time_label, positive_number, real_numbers
from pbmor.clocks.choice import holds_stamps
from pbmor.clocks.seconds import Origin, elapsed, is_stamped, read_times
from pbmor.errors import PbmorError, suggestion, warn
from pbmor.inputs.columns import column_named, split_clock
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, output_labels

_LARGEST = 1e30  # loggers write such numbers for an overflow
_SAME_TIME = 0.25  # of the mean step: by this much a printed time may be rounded, or a logger may jitter
_UNITS_OF_TIME = [unit**power for unit in (1, 60, 3600, 86400, 1e3, 1e6, 1e9) for power in (1, -1)]
_NUMBERED = re.compile("[yY]_?([1-9][0-9]*)")


def measured_outputs(system: System, measured: Any, times: np.ndarray) -> np.ndarray:
    """Return an array of shape (times, outputs). A table's own times, in a column or its index, must fit."""
    count = len(times)
    own = None
    if is_labelled(measured) and (is_time_label(measured.index.name) or holds_stamps("", measured.index)):
        own = measured.index
    if is_labelled(measured) and measured.ndim == 1 and isinstance(measured.name, str):
        measured = measured.to_frame()
    if isinstance(measured, Mapping) or (is_labelled(measured) and measured.ndim == 2):
        in_column, named = split_clock(list(measured.items()), output_labels(system), wanted=len(list(measured)))
        own = own if in_column is None else in_column
        labels = [str(label) for label, _ in named]
        columns = [_with_gaps(column) for _, column in named]
        values = np.full((count, system.outputs), np.nan)
        for output, k in outputs_of_columns(system, labels).items():
            column = real_numbers(columns[k], f"measured '{labels[k]}'")
            if column.shape != (count,):
                raise PbmorError(f"measured '{labels[k]}' has shape {column.shape}, but there are {count} times")
            values[:, output] = column
    else:
        values = real_numbers(_with_gaps(measured), "measured")
        values = values[:, None] if values.ndim == 1 == system.outputs else values
        if values.shape != (count, system.outputs):
            raise PbmorError(
                f"measured has shape {values.shape}, but must have shape {(count, system.outputs)}, with NaN for "
                "gaps; or give only some of the outputs, as a dict by name"
            )
    if (np.abs(values) > _LARGEST).any():
        raise PbmorError(f"measured holds a value beyond {_LARGEST:g}: write NaN for a gap")
    if own is not None:
        _compare_times(read_times(own, "the times in measured"), times)
    return values


def _compare_times(own: np.ndarray, times: np.ndarray) -> None:
    """Another start, another unit or evened steps may be meant, and bring a warning. All else is an error."""
    if own.shape != times.shape:
        raise PbmorError(f"measured has {own.size} times of its own, but there are {times.size} times")
    origin = Origin([own, times] if is_stamped(own) and is_stamped(times) else [])
    theirs = origin.seconds(own)
    ours = origin.seconds(times)
    step = (np.ptp(ours) or ours[0]) / max(len(ours) - 1, 1)
    if own.dtype.kind != times.dtype.kind:
        theirs = theirs + ours[0] - theirs[0]
    is_off = ~(np.abs(theirs - ours) <= _SAME_TIME * step)
    if is_off.any():
        row = int(is_off.argmax())
        message = f"measured has times of its own, and in row {row + 1} that is {theirs[row]:.7g}, not {ours[row]:.7g}"
        if not any(np.abs(unit * elapsed(theirs) - elapsed(ours)).max() <= step for unit in _UNITS_OF_TIME):
            raise PbmorError(f"{message}: pass that column as `times`")
        warn(f"{message}. `times` is used; leave the table's out if that is meant")


def outputs_of_columns(system: System, labels: Sequence[str]) -> dict[int, int]:
    """For each output that was measured, its column. A logger's table may hold the time and the inputs too."""
    found: dict[int, int] = {}
    unknown = []
    for k, label in enumerate(labels):
        output = _output_named(system, label)
        if output is None:
            if not is_time_label(label) and column_named(label, input_labels(system), "input") is None:
                unknown.append(k)
        elif output in found:
            raise PbmorError(f"the columns '{labels[found[output]]}' and '{label}' name the same output")
        else:
            found[output] = k
    names = bare_names(output_labels(system))
    if not found and len(unknown) == system.outputs:
        if all(labels[k].isdecimal() for k in unknown):
            unknown.sort(key=lambda k: int(labels[k]))
        elif system.outputs > 1 or system.output_names:
            warn(f"no column names an output, so they are taken for {', '.join(names)} by their places")
        return dict(enumerate(unknown))
    if not found:
        raise PbmorError(f"no column names an output; {suggestion(labels[unknown[0]] if unknown else '', names)}")
    for k in unknown if len(found) < system.outputs else ():
        warn(f"the column '{labels[k]}' names no output, and is left out; {suggestion(labels[k], names)}")
    return found


def noise_levels(system: System, noise: Any) -> np.ndarray:
    """Shape (outputs,), with NaN where the level is to be estimated."""
    levels = np.full(system.outputs, np.nan)
    if isinstance(noise, Mapping):
        for label, level in noise.items():
            output = _output_named(system, str(label))
            if output is None:
                names = bare_names(output_labels(system))
                raise PbmorError(f"noise: unknown output '{label}'; {suggestion(str(label), names)}")
            levels[output] = positive_number(level, f"the noise of {label}")
    elif noise is not None:
        given = np.atleast_1d(real_numbers(noise, "noise"))
        if given.shape not in ((1,), levels.shape):
            raise PbmorError(f"noise is one standard deviation, one for each of {system.outputs} outputs, or a dict")
        levels[:] = [positive_number(float(level), "noise") for level in given]
    if (levels < 1 / _LARGEST**3).any():
        raise PbmorError(f"noise must be at least {1 / _LARGEST**3:g}")
    return levels


def _output_named(system: System, label: str) -> int | None:
    output = column_named(label, output_labels(system), "output")
    if output is None and (match := _NUMBERED.fullmatch(label)) and int(match[1]) <= system.outputs:
        return int(match[1]) - 1
    return output


def _with_gaps(values: Any) -> Any:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return (
        values.to_numpy(dtype=float, na_value=np.nan) if is_labelled(values) and values.dtype.kind in "fiu" else values
    )
