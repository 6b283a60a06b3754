"""Guarded laws in NumPy, for the general integrator."""

from functools import cached_property

import numpy as np

from pbmor.expressions.intervals import Statement
from pbmor.expressions.syntax import evaluate
from pbmor.simulation.guards.guard import guard_for
from pbmor.simulation.guards.scales import ALLOWED_ERROR, STATE_SIZE, STEP_LENGTH, point_scales, reach_of
from pbmor.simulation.guards.watch import ENDLESS, MOMENTS, at_moment
from pbmor.system.evaluation.law_values import LawValues, Variables
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import System

INNER_SHARE = 0.4 + 0.06**0.5  # the middle node of Radau IIA


class GuardedLaw(LawValues):
    """It serves one pass at a time, whose ramps it remembers."""

    def __init__(self, system: System, number: int, point: Point, *, slides: bool) -> None:
        super().__init__(system.pointwise[number], system, point)
        self.guard = guard_for(self.law, system, INNER_SHARE, slides=slides)
        self.tree = self.guard.law
        *reaches, self.weights = point_scales(system)[number]
        self._own: Variables = dict(zip(map(reach_of, self.law.arguments), reaches, strict=True))
        self._next_memory: Variables = {}
        self.slides = False  # whether the latest step has ended on a ramp
        self.restart()

    def restart(self) -> None:
        """Begin a pass."""
        self._own |= dict.fromkeys(self.guard.memory, np.zeros(self.law.points))
        self.set_scale(0.0, 0.0, 0.0)

    def set_scale(self, size: float, allowed_error: float, h: float) -> None:
        """Tell it the norm that errors are relative to, the error that a step may have, and its length."""
        self._own |= {STATE_SIZE: np.array(size), ALLOWED_ERROR: np.array(allowed_error), STEP_LENGTH: np.array(h)}

    def variables(self, X: np.ndarray, u: np.ndarray) -> Variables:
        return super().variables(X, u) | self._own

    def missed_rate(self, X: np.ndarray, u: np.ndarray) -> float | None:
        """Return the error per time that a step through those three moments may hide, or None if it is smooth."""
        spread = self._spread(X, u)
        return None if spread is None or not np.any(spread) else float(np.linalg.norm(self.weights * spread))

    @np.errstate(all="ignore")
    def has_pole_between(self, x: np.ndarray, other: np.ndarray, u: np.ndarray) -> bool:
        """Return whether the law may be unbounded on the straight line between two states."""
        spread = self._spread(x + np.outer([0, INNER_SHARE, 1], other - x), np.tile(u, (len(MOMENTS), 1)))
        return spread is not None and bool(np.any(spread >= ENDLESS))

    def accept(self) -> None:
        """Keep the ramps that the latest step has called for."""
        self._own |= self._next_memory

    def _spread(self, X: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        watch = self.guard.watch
        self._next_memory = {}
        self.slides = False
        if watch is None:
            return None
        values = self.variables(X, u)
        for name in (*self.law.arguments, *self.inputs):
            values |= {at_moment(name, moment): row for moment, row in zip(MOMENTS, values[name], strict=True)}
        _run(watch.first, values)
        if not np.any(evaluate(watch.needs_later, values)):
            return None
        _run(watch.later, values)
        memory = (evaluate(tree, values) for tree in watch.next_memory)
        self._next_memory = dict(zip(self.guard.memory, memory, strict=True))
        self.slides = bool(np.any(evaluate(watch.slides, values)))
        return evaluate(watch.spread, values)


class GuardedMatrices(Matrices):
    """A system at one point, whose laws are guarded."""

    def __init__(self, system: System, point: Point, *, slides: bool = True) -> None:
        super().__init__(system, point)
        self.guards = [GuardedLaw(system, k, point, slides=slides) for k in range(len(system.pointwise))]

    @cached_property
    def laws(self) -> list[LawValues]:
        return list(self.guards)


def _run(statements: list[Statement], values: Variables) -> None:
    for name, tree in statements:
        values[name] = evaluate(tree, values)
