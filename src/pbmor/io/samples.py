"""Measured inputs and parameter points from CSV files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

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
    signals: list[SignalLike] = []
    for entry in inputs:
        if match := _REFERENCE.fullmatch(entry):
            with naming(located(match["file"], folder)):
                signals += _measured(_finite_table(located(match["file"], folder)), match["column"])
        else:
            signals.append(entry)
    return signals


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


def _measured(table: Table, column: str | None) -> list[tuple[np.ndarray, np.ndarray]]:
    if table.values.shape[1] < 2:
        raise PbmorError("it needs a column of times and at least one of values")
    is_time = [bool(re.fullmatch(r"(t|(?i:time))(\W.*|_s)?", name)) for name in table.names or []]
    time = is_time.index(True) if is_time.count(True) == 1 else 0
    times = table.values[:, time]
    if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        raise PbmorError(f"line {table.lines[backwards[0] + 1]}: the times must ascend")
    columns = [_column(table, column)] if column else [k for k in range(table.values.shape[1]) if k != time]
    return [(times, table.values[:, k]) for k in columns]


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
