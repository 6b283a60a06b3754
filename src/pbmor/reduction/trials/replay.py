"""A run of the search, written down so that `simulate` can repeat it."""

from typing import Any, NamedTuple

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.inputs.polynomials import evaluated
from pbmor.reduction.trials.regime import TIMES
from pbmor.reduction.trials.trials import Trials
from pbmor.system.parameters import Point
from pbmor.system.system import System

_MOST_PIECES = 2**12  # a forcing with more is written down only at its output times
_KNOTS_PER_TERM = 4  # of a curved piece


class Replay(NamedTuple):
    """The inputs are straight between the knots, and jump where a knot is repeated."""

    point: Point
    knots: np.ndarray
    values: np.ndarray  # (knots, inputs)
    times: np.ndarray

    @classmethod
    def of_levels(cls, point: Point, edges: np.ndarray, levels: np.ndarray, times: np.ndarray) -> "Replay":
        """Return the run that holds those levels between the edges."""
        return cls(point, edges.repeat(2)[1:-1], levels.repeat(2, axis=0), times)

    @classmethod
    def of_trial(cls, trials: Trials, row: int, signal: int) -> "Replay":
        """Return one signal of one trial."""
        schedule = trials.schedule
        if trials.forcings is not None:
            return cls._of_forcing(schedule.points[row], trials.forcings[row])
        edges = np.linspace(0, schedule.horizons[row], schedule.steps + 1)
        parts = max(1, (TIMES - 1) // schedule.steps)
        times = (np.arange(parts * schedule.steps) + 0.5) * edges[1] / parts
        return cls.of_levels(schedule.points[row], edges, schedule.inputs[row, signal], times)

    @classmethod
    def _of_forcing(cls, point: Point, forcing: Forcing) -> "Replay":
        window = forcing.first
        if forcing.pieces > _MOST_PIECES:
            knots, rows = np.unique(np.r_[0, forcing.times], return_index=True)
            return cls(point, knots, forcing.values[np.maximum(rows - 1, 0)], forcing.times)
        terms = window.lengths.max()
        shares = np.linspace(0, 1, _KNOTS_PER_TERM * terms if terms > 2 else 2)
        knots = np.outer(window.edges[:-1], 1 - shares) + np.outer(window.edges[1:], shares)
        columns = [evaluated(powers, 2 * shares[:, None] - 1).T.ravel() for powers in window.polynomials]
        values = np.clip(np.column_stack(columns), *window.extremes.T)
        return cls(point, np.maximum.accumulate(knots.ravel()), values, forcing.times)

    def arguments(self, system: System) -> dict[str, Any]:
        """Return the arguments of `simulate`, for the model as the user gave it."""
        inputs = []
        for values in self.values.T[: system.inputs]:
            changes = np.diff(values) != 0
            is_needed = np.r_[True, changes] | np.r_[changes, True]
            inputs.append((self.knots[is_needed], values[is_needed]) if changes.any() else values[0])
        p = dict(zip(system.parameters, self.point, strict=True))
        return {"inputs": inputs, "times": self.times} | ({"p": p} if p else {})
