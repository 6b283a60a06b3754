"""Measured inputs and outputs, and parameter points, from CSV files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbmor.checks import is_time_label
from pbmor.errors import PbmorError, suggestion, warn
from pbmor.io.files import naming
from pbmor.io.formats.tables import Table, read_table
from pbmor.io.variables import located
from pbmor.simulation.columns import column_named, columns_by_input
from pbmor.simulation.signals import SignalLike
from pbmor.system.names import default_names, readings
from pbmor.system.parameters import ParameterSpace
from pbmor.system.system import System, input_labels, output_labels

_REFERENCE = re.compile(r"(?P<file>.+\.(?:csv|tsv|txt|dat))(?::(?P<column>.+))?", re.IGNORECASE)
_LIKE_A_CLOCK = re.compile(r"time|elapsed|\bsec(onds?)?\b|[\[(]s[\])]", re.IGNORECASE)
_INPUT, _OUTPUT = (re.compile(f"{letter}_?[0-9]+", re.IGNORECASE) for letter in "uy")
_NOT_SECONDS = ("ns", "us", "\u00b5s", "\u03bcs", "ms", "min", "h", "d")


def signal_files(inputs: Sequence[str], folder: Path) -> list[Path]:
    return [located(match["file"], folder) for entry in inputs if (match := _REFERENCE.fullmatch(entry))]


class _Source(NamedTuple):
    signal: SignalLike
    origin: str | None = None  # of a measured one, in words
    heading: str | None = None  # of a column that the user did not pick by name
    flaw: str | None = None  # it matters only if the column is used: a logger's table holds outputs with gaps too


def resolved_inputs(inputs: Sequence[str], folder: Path, names: Sequence[str] | None = None) -> list[SignalLike]:
    """Expressions stay as they are. "file.csv" becomes a signal per column after the time; "file.csv:name" one.

    If the model has names for its inputs, a file's columns go by them.
    """
    return [source.signal for source in _sources(inputs, folder, names)]


def column_assignments(inputs: Sequence[str], folder: Path, names: Sequence[str] | None = None) -> list[str]:
    """Which column became which input, for the user to check."""
    sources = _sources(inputs, folder, names)
    labels = names if names and len(names) == len(sources) else default_names("u", len(sources))
    return [f"{label} is {one.origin}" for label, one in zip(labels, sources, strict=True) if one.origin]


def _sources(inputs: Sequence[str], folder: Path, names: Sequence[str] | None) -> list[_Source]:
    sources = []
    for entry in inputs:
        if match := _REFERENCE.fullmatch(entry):
            path = located(match["file"], folder)
            with naming(path):
                table = read_table(path, with_gaps=True)
                columns = _measured(table, match["column"], names or ())
            for k, signal in columns:
                heading = table.names[k] if table.names else None
                origin = f"the column {repr(heading) if heading else k + 1} of {match['file']}"
                sources.append(
                    _Source(
                        signal,
                        origin=origin,
                        heading=None if match["column"] else _with_unit(table, k),
                        flaw=_flaw(table, path, k),
                    )
                )
        else:
            sources.append(_Source(entry))
    if names:
        with naming(", ".join(filter(_REFERENCE.fullmatch, inputs))):
            sources = [sources[k] for k in columns_by_input([source.heading for source in sources], names)]
    elif any(_INPUT.fullmatch(source.heading or "") for source in sources):
        sources = [source for source in sources if not _OUTPUT.fullmatch(source.heading or "")]
    for flaw in filter(None, (source.flaw for source in sources)):
        raise PbmorError(flaw)
    return sources


def _flaw(table: Table, path: Path, k: int) -> str | None:
    bad = np.flatnonzero(~np.isfinite(table.values[:, k]))
    return f"{path}: line {table.lines[bad[0]]}, column {k + 1}: a value is missing or not finite" if bad.size else None


def read_measurements(path: Path, system: System) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The times, and the other columns by their headings or their numbers. Gaps are NaN."""
    table = read_table(path, with_gaps=True)
    time, times = _times(table, (*output_labels(system), *input_labels(system)))
    if times[0] < 0:
        raise PbmorError(f"line {table.lines[0]}: the time is negative, and the model starts at 0")
    columns = {_with_unit(table, k) or str(k + 1): column for k, column in enumerate(table.values.T) if k != time}
    if len(columns) < table.values.shape[1] - 1:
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
        columns = {name: table.values[:, _column(table, name)] for name in free}
        columns |= {name: np.full(len(table.values), value) for name, value in fixed.items()}
        return space.points(np.reshape([columns[name] for name in space], (len(space), len(table.values))).T)


def _measured(table: Table, column: str | None, names: Sequence[str]) -> list[tuple[int, SignalLike]]:
    time, times = _times(table, names)
    columns = [_column(table, column)] if column else [k for k in range(table.values.shape[1]) if k != time]
    return [(k, (times, table.values[:, k])) for k in columns]


def _times(table: Table, names: Sequence[str]) -> tuple[int, np.ndarray]:
    """Their column, and their values."""
    if table.values.shape[1] < 2:
        raise PbmorError("it needs a column of times and at least one of values")
    time = _time_column(table, names)
    unit = readings(_with_unit(table, time) or "")[-1][1]
    if unit in _NOT_SECONDS:
        warn(f"a table's times are in {unit}, and are not converted: that must be the model's unit of time")
    times = table.values[:, time]
    if (missing := np.flatnonzero(~np.isfinite(times))).size:
        raise PbmorError(f"line {table.lines[missing[0]]}: the time is missing")
    if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        raise PbmorError(f"line {table.lines[backwards[0] + 1]}: the times must ascend")
    return time, times


def _time_column(table: Table, names: Sequence[str]) -> int:
    """The one called t or time, or else the first. Where inputs go by name, the other columns may be anything."""
    headings = dict(enumerate(table.names or []))
    if len(called := [k for k, heading in headings.items() if is_time_label(heading)]) == 1:
        return called[0]
    others = [k for k, heading in headings.items() if names and column_named(heading, names) is None]
    clocks = [k for k in others if _LIKE_A_CLOCK.search(headings[k])]
    ascending = [k for k in others if (np.diff(table.values[:, k]) > 0).all()]
    if not clocks and len(ascending) > 1 and len(others) < len(headings):
        first, second = others[0], ascending[ascending[0] == others[0]]
        warn(f"the column '{headings[first]}' is taken for the time, and not '{headings[second]}': name the time t")
    return min(clocks or others, default=0)


def _with_unit(table: Table, k: int) -> str | None:
    if table.names and table.units and table.units[k]:
        return f"{table.names[k]} [{table.units[k]}]"
    return table.names[k] if table.names else None


def _finite_table(path: Path) -> Table:
    table = read_table(path)
    if (bad := np.argwhere(~np.isfinite(table.values))).size:
        raise PbmorError(f"line {table.lines[bad[0, 0]]}, column {bad[0, 1] + 1}: the value is not finite")
    return table


def _column(table: Table, name: str) -> int:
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
