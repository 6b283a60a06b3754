"""Warn if a run takes a link beyond the range of a reduced part, or a reduced model beyond the ends of a table."""

from collections.abc import Iterator

import numpy as np

from pbmor.forms.monitoring import monitors_of
from pbmor.linalg.arrays import Matrix, times_rows
from pbmor.simulation.runs import Runs
from pbmor.system.monitors import Excess, Monitor, link_warning, table_warning
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System

_ENTRIES_AT_ONCE = 2**16  # which stay in the cache


class Excursions:
    """It keeps the extremes of all that a system's monitors watch."""

    def __init__(self, system: System) -> None:
        monitors = monitors_of(system)
        assert monitors is not None
        self.system = system
        self.monitors = monitors
        self._each = [*monitors.of_links, *monitors.of_tables]
        self._extremes = {monitor: np.full((2, len(monitor.labels)), np.nan) for monitor, _ in self._each}

    @classmethod
    def of(cls, system: System) -> "Excursions | None":
        """Return None if the system has no monitors."""
        return cls(system) if monitors_of(system) else None

    def add(self, observed: np.ndarray, u: np.ndarray, point: np.ndarray) -> None:
        """Count some moments of one run. What the monitors observe, and the inputs, have a row for each."""
        scalars = dict(zip(self.system.parameters, point, strict=True))
        for monitor, matrix in self._each:
            inputs = [
                (j, name) for j, name in enumerate(bare_names(self.system.input_names)) if name in monitor.scalars
            ]
            step = max(1, _ENTRIES_AT_ONCE // max(1, matrix.shape[0]))
            for first in range(0, len(observed), step):
                rows = slice(first, first + step)
                values = {name: u[rows, [j]] for j, name in inputs} | scalars
                self._widen(monitor, monitor.extremes(times_rows(matrix, observed[rows]), values))

    def add_states(self, states: np.ndarray, u: np.ndarray, point: np.ndarray) -> None:
        """Count some moments for which the states are known."""
        self.add(times_rows(self.monitors.observed, states), u, point)

    def add_runs(self, observed: np.ndarray, runs: Runs, *, are_states: bool) -> None:
        """Count whole runs, for an array of the shape (runs, times, any)."""
        add = self.add_states if are_states else self.add
        for rows, inputs in runs.inputs_by_window():
            for values, u, point in zip(observed[:, rows], inputs, runs.points, strict=True):
                add(values, u, point)

    def warnings(self) -> dict[str, str]:
        """Return one for all links and one for each table, by what it is about."""
        links = list(self._excesses(self.monitors.of_links))
        tables = sorted(self._excesses(self.monitors.of_tables), key=lambda one: one.share)
        return ({"": link_warning(links)} if links else {}) | {one.label: table_warning(one) for one in tables}

    def _widen(self, monitor: Monitor, extremes: np.ndarray) -> None:
        least, greatest = self._extremes[monitor]
        np.fmin(least, extremes[0], out=least)
        np.fmax(greatest, extremes[1], out=greatest)

    def _excesses(self, each: list[tuple[Monitor, Matrix]]) -> Iterator[Excess]:
        return filter(None, (monitor.excess(self._extremes[monitor]) for monitor, _ in each))
