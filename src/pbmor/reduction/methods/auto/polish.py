"""Tilt a truncation's bases to lower the worst error over many trials, and to make or keep it stable.

The work is done inside a balanced model a few times larger than the target, the parent, which stands in for the full
one. Levenberg-Marquardt steps lower the `Objective`, in legs that each work on the trials that are then the hardest.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from pbmor.reduction.methods.auto.guard import Guard
from pbmor.reduction.methods.auto.objective import Objective
from pbmor.reduction.projection import project
from pbmor.reduction.usage import Usage
from pbmor.simulation.cases import Cases
from pbmor.system.system import System

_LEGS = 6
_STEPS_PER_LEG = 3  # after a few steps other trials are the hardest
_HARDEST_SHARE = 1 / 8
_WATCHED_PLACES = 8  # join the penalty on poles with each leg
_MOST_DAMPING = 1e8  # if even so short a step fails, the descent has ended
_RELAXING, _STIFFENING = 5, 4  # of the damping, after a step that succeeds or fails
_LEAST_CURVATURE = 1e-9  # as a share of the largest, so that no direction goes undamped


def polished(
    parent: System, order: int, usage: Usage, cases: Cases, guard: Guard, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """V and W in the parent's coordinates, after each leg of the descent."""
    objective = Objective(parent, order, usage, cases, rng)
    x = np.zeros(objective.unknowns)
    damping = 1.0
    for _ in range(_LEGS):
        objective.focus(x, _HARDEST_SHARE)
        objective.watch(guard.weakest_places(project(parent, *objective.bases(x)), _WATCHED_PLACES))
        for _ in range(_STEPS_PER_LEG):
            if (step := _descend(objective, x, damping)) is None:
                return
            x, damping = step
        yield objective.bases(x)


def _descend(objective: Objective, x: np.ndarray, damping: float) -> tuple[np.ndarray, float] | None:
    """A better x and the damping for the next step, or None if there is no better x."""
    value = objective.value(x)
    slope, curvature, barrier = objective.linearised(x)
    scales = np.diag(curvature.diagonal() + _LEAST_CURVATURE * curvature.max() + 1e-300)
    while damping < _MOST_DAMPING:
        with contextlib.suppress(la.LinAlgError):
            moved = x - la.cho_solve(la.cho_factor(curvature + barrier + damping * scales), slope)
            if objective.value(moved) < value:
                return moved, damping / _RELAXING
        damping *= _STIFFENING
    return None
