"""Measured inputs and parameter points from CSV files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from pbmor.checks import is_time_label
from pbmor.errors import PbmorError, suggestion
from pbmor.io.files import naming
from pbmor.io.formats.tables import Table, read_table
from pbmor.io.variables import located
from pbmor.simulation.signals import SignalLike
from pbmor.system.parameters import ParameterSpace

_REFERENCE = re.compile(r"(?P<file>.+\.(?:csv|tsv|txt|dat))(?::(?P<column>.+))?", re.IGNORECASE)


def signal_files(inputs: Sequence[str], folder: Path) -> list[Path]:
    return [located(match["file"], folder) for entry in inputs if (match := _REFERENCE.fullmatch(entry))]


def resolved_inputs(inputs: Sequence[str], folder: Path) -> list[SignalLike]:
    """Expressions stay as they are. "file.csv" becomes a signal per column after the time; "file.csv:name" one."""
    return [signal for signal, _ in _with_columns(inputs, folder)]


def column_assignments(inputs: Sequence[str], folder: Path) -> list[str]:
    """Which column became which input, for the user to check: the order of the file decides, and not its names."""
    return [f"u{j} is {column}" for j, (_, column) in enumerate(_with_columns(inputs, folder), 1) if column]


def _with_columns(inputs: Sequence[str], folder: Path) -> Iterator[tuple[SignalLike, str | None]]:
    for entry in inputs:
        if match := _REFERENCE.fullmatch(entry):
            path = located(match["file"], folder)
            with naming(path):
                columns = _measured(_finite_table(path), match["column"])
            yield from ((signal, f"the column {name} of {match['file']}") for name, signal in columns)
        else:
            yield entry, None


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


def _measured(table: Table, column: str | None) -> list[tuple[str, SignalLike]]:
    if table.values.shape[1] < 2:
        raise PbmorError("it needs a column of times and at least one of values")
    is_time = list(map(is_time_label, table.names or []))
    time = is_time.index(True) if is_time.count(True) == 1 else 0
    times = table.values[:, time]
    if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        raise PbmorError(f"line {table.lines[backwards[0] + 1]}: the times must ascend")
    columns = [_column(table, column)] if column else [k for k in range(table.values.shape[1]) if k != time]
    return [(repr(table.names[k]) if table.names else str(k + 1), (times, table.values[:, k])) for k in columns]


def _finite_table(path: Path) -> Table:
    table = read_table(path)
    if (bad := np.argwhere(~np.isfinite(table.values))).size:
        raise PbmorError(f"line {table.lines[bad[0, 0]]}, column {bad[0, 1] + 1}: the value is not finite")
    return table


def _column(table: Table, name: str) -> int:
    names = table.names or []
    found = [k for k, header in enumerate(names) if header == name]
    found = found or [k for k, header in enumerate(names) if header.lower() == name.lower()]
    if len(found) != 1:
        raise PbmorError(
            f"two columns are named '{name}'" if found else f"no column '{name}'; {suggestion(name, names)}"
        )
    return found[0]
