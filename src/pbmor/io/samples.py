"""Measured inputs and outputs, and parameter points, from CSV files."""

import contextlib
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.clocks.seconds import is_stamped
from pbmor.clocks.text import NUMBER
from pbmor.errors import PbmorError, suggestion, warn
from pbmor.inputs.columns import NUMBERED_INPUT, column_named, columns_by_input
from pbmor.inputs.signals import SignalLike
from pbmor.io.files import naming
from pbmor.io.formats.tables import Table, read_table
from pbmor.io.log_times import LogTimes, heading_with_unit, times_of
from pbmor.io.variables import located
from pbmor.system.parameters import ParameterSpace
from pbmor.system.ports.names import bare_names, default_names, name_and_unit, readings
from pbmor.system.system import System, input_labels, output_labels

_WITH_A_SUFFIX = re.compile(r"(?P<file>.+\.[a-z]{2}\w{0,4})(?::(?P<column>.+))?", re.IGNORECASE)  # as no expression has
_NAMED = re.compile(r"(?P<name>[^=<>!]+)=(?P<signal>[^=].*)")
_NUMBERED_OUTPUT = re.compile("[yY]_?[0-9]+")
_MOST_LISTED = 6  # columns that have their inputs' names
_FAR_LATER = 100  # times a log's length: a spreadsheet's day numbers start so late


class _Reference(NamedTuple):
    file: str
    column: str | None


class _Source(NamedTuple):
    signal: SignalLike
    origin: str | None = None  # of a measured one, in words
    heading: str | None = None  # the name that the user gave it, or that of a column which they did not pick
    flaw: str | None = None  # it matters only if the column is used: a logger's table holds outputs with gaps too


class Inputs(NamedTuple):
    signals: list[SignalLike]
    assignments: list[str]  # which column became which input, for the user to check


def read_inputs(entries: Sequence[str], folder: Path, names: Sequence[str] | None = None) -> Inputs:
    """Expressions stay as they are. "file.csv" becomes a signal per column after the time; "file.csv:name" one.

    If the model has names for its inputs, a file's columns go by them. So does a signal that starts with "name=".
    """
    sources = _sources(entries, folder, names)
    labels = names if names and len(names) == len(sources) else default_names("u", len(sources))
    measured = [(label, one) for label, one in zip(labels, sources, strict=True) if one.origin]
    lines = [f"{label} is {one.origin}" for label, one in measured]
    if len(lines) > _MOST_LISTED and all(_is_named_like(one, label) for label, one in measured):
        lines = [f"{lines[0]}, and {len(lines) - 1} more are the columns of their names"]
    return Inputs([source.signal for source in sources], lines)


def resolved_inputs(entries: Sequence[str], folder: Path, names: Sequence[str] | None = None) -> list[SignalLike]:
    """Return only the signals of `read_inputs`."""
    return read_inputs(entries, folder, names).signals


def signal_files(entries: Sequence[str], folder: Path) -> list[Path]:
    return [located(one.file, folder) for one in _references(entries, folder)]


def _references(entries: Sequence[str], folder: Path) -> list[_Reference]:
    references = (_reference(_name_and_signal(entry, folder)[1], folder) for entry in entries)
    return [one for one in references if one]


def _name_and_signal(entry: str, folder: Path) -> tuple[str | None, str]:
    """Split "fan=2*t". The path of a file may hold an equals sign too."""
    named = _NAMED.fullmatch(entry)
    if not named or _existing_file(entry, folder):
        return None, entry
    return named["name"].strip(), named["signal"].strip()


def _reference(signal: str, folder: Path) -> _Reference | None:
    """A file that exists is a file, whatever its suffix. One that is missing is told from an expression by that."""
    missing = _WITH_A_SUFFIX.fullmatch(signal)
    return _existing_file(signal, folder) or (_Reference(missing["file"], missing["column"]) if missing else None)


def _existing_file(signal: str, folder: Path) -> _Reference | None:
    """Both the path and the column's name may hold a colon. A plain number is never a file."""
    ends = [len(signal), *(colon.start() for colon in re.finditer(":", signal))]
    for end in () if NUMBER.fullmatch(signal) else ends:
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # a long expression is no valid path
            if located(signal[:end], folder).is_file():
                return _Reference(signal[:end], signal[end + 1 :] or None)
    return None


def _is_named_like(source: _Source, label: str) -> bool:
    return name_and_unit(source.heading or "")[0] == name_and_unit(label)[0]


def _sources(inputs: Sequence[str], folder: Path, names: Sequence[str] | None) -> list[_Source]:
    picked = [one.column for one in _references(inputs, folder) if one.column]

    @functools.cache
    def log_in(path: Path) -> tuple[Table, LogTimes]:
        table = read_table(path, is_log=True, names=[*(names or ()), *picked])
        return table, times_of(table, names or ())

    sources = []
    files = []
    for entry in inputs:
        name, signal = _name_and_signal(entry, folder)
        reference = _reference(signal, folder)
        found = _columns_in(reference, folder, log_in) if reference else [_Source(signal)]
        files += [entry] if reference else []
        if name is not None:
            if not names:
                raise PbmorError(f"'{entry}': the model has no input_names, so give its inputs in their order")
            if column_named(name, names) is None:
                raise PbmorError(f"'{name}' names no input; {suggestion(name, bare_names(names))}")
            if len(found) != 1:
                raise PbmorError(f"'{entry}' has {len(found)} columns: pick one, as in {entry}:COLUMN")
            found = [found[0]._replace(heading=name)]
        sources += found
    if names:
        with naming(", ".join(files)):
            sources = [sources[k] for k in columns_by_input([source.heading for source in sources], names)]
    elif any(NUMBERED_INPUT.fullmatch(source.heading or "") for source in sources):
        sources = [source for source in sources if not _NUMBERED_OUTPUT.fullmatch(source.heading or "")]
    flaws = [source.flaw for source in sources if source.flaw]
    if flaws:
        raise PbmorError(flaws[0])
    return sources


def _columns_in(reference: _Reference, folder: Path, log_in: Callable[[Path], tuple[Table, LogTimes]]) -> list[_Source]:
    path = located(reference.file, folder)
    with naming(path):
        table, (times, signals) = log_in(path)
        columns = [column_called(table, reference.column)] if reference.column else signals
    labels = [repr(name) if name else k + 1 for k, name in enumerate(table.names or [""] * table.values.shape[1])]
    return [
        _Source(
            (times, table.values[:, k]),
            origin=f"the column {labels[k]} of {reference.file}",
            heading=None if reference.column else heading_with_unit(table, k),
            flaw=f"{path}: {table.gaps[k]}" if k in table.gaps else None,
        )
        for k in columns
    ]


def read_measurements(path: Path, system: System) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the times, and the other columns by their headings or their numbers. Gaps are NaN."""
    names = (*output_labels(system), *input_labels(system))
    table = read_table(path, is_log=True, names=names)
    times, signals = times_of(table, names)
    if table.words:
        raise PbmorError(table.words[min(table.words)])
    if not is_stamped(times) and times[0] < 0:
        raise PbmorError(f"line {table.lines[0]}: the time is negative, and the model starts at 0")
    if not is_stamped(times) and times[0] > _FAR_LATER * np.ptp(times) > 0:
        warn(f"{path}: the times start at {times[0]:.7g}, long after the model does; if they are dates, save them so")
    columns = {heading_with_unit(table, k) or str(k + 1): table.values[:, k] for k in signals}
    if len(columns) < len(signals):
        raise PbmorError("two columns have the same heading")
    return times, columns


def read_points(path: Path, space: ParameterSpace, fixed: Mapping[str, float]) -> np.ndarray:
    """With a header the columns are matched by name, and without one they are in declared order."""
    with naming(path):
        table = _finite_table(path)
        free = [name for name in space if name not in fixed]
        if table.names is None:
            if table.values.shape[1] != len(free):
                raise PbmorError(f"it has {table.values.shape[1]} column(s), but {len(free)} parameter(s) need values")
            table = table._replace(names=free)
        columns = {name: table.values[:, column_called(table, name)] for name in free}
        columns |= {name: np.full(len(table.values), value) for name, value in fixed.items()}
        return space.points(np.reshape([columns[name] for name in space], (len(space), len(table.values))).T)


def _finite_table(path: Path) -> Table:
    table = read_table(path)
    if table.gaps:
        raise PbmorError(table.gaps[min(table.gaps)])
    return table


def column_called(table: Table, name: str) -> int:
    """Return the column with that heading, whose case and unit need not be given."""
    names = table.names or []
    found = [k for k, header in enumerate(names) if header == name]
    found = found or [
        k for k, header in enumerate(names) if name.lower() in (header.lower(), readings(header)[-1][0].lower())
    ]
    if len(found) != 1:
        raise PbmorError(
            f"two columns are named '{name}'" if found else f"no column '{name}'; {suggestion(name, names)}"
        )
    return found[0]
