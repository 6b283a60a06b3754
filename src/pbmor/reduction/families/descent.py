"""Refine a bilinear model's bases by L-BFGS, on the mean square of its errors and a penalty on unstable poles.

The bases are V = [I; X] and W = [I; Y], in the states of a larger balanced model, the parent. X and Y are the rotation.
Each stage works on fresh trials, in which hard ones are the likeliest, and gradients come from the adjoint.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from pbmor.progress.tasks import stage
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.objective import Objective, bases
from pbmor.reduction.families.scales import Scales
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import Trials
from pbmor.system.system import System

_STAGES = 5
_EVALUATIONS = 10  # per stage. With more, the bases fit that stage's trials and no others
_DRAWN_TRIALS = 768  # of a stage
_DRAWN_PER_KEPT = 8
_EVEN_SHARE = 0.1  # of the chances, shared among all trials alike
_FIRST_FALL = 0.3  # of the log of the objective, that a stage's first step aims at
_FIRST_WEIGHT = 30.0  # of the penalty. A pole has no derivative where it meets another, so more would stall the descent
_STIFFENING = 5.0  # of that weight, after each stage that ends unstable
_BROKEN = 100.0  # stands for the log of the objective where a model fails; it starts at about 0


def descent(
    parent: System, order: int, richer: Reference, stability: StabilityCheck, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield V and W after each stage. The columns of the poles at zero stay as they are."""
    rotation = np.zeros((2, parent.order - order, order - stability.zeros))
    weight = _FIRST_WEIGHT
    for number in range(1, _STAGES + 1):
        stage(f"order {order}: refining, stage {number} of {_STAGES}")
        model = project(parent, *bases(rotation, order))
        if not stability.allows(model) and number > 1:
            weight *= _STIFFENING
        trials = Trials.drawn(parent, richer.regime, _DRAWN_TRIALS, rng, is_stepped=True)
        drawn = richer.results(trials.without_substeps())  # the gradient knows none
        objective = Objective(parent, order, *_hard_sample(drawn, model, rng), stability, weight)
        rotation = (
            rotation + _after_a_stage(objective, rotation)
        ) / 2  # a part of each move fits only that stage's trials
        yield bases(rotation, order)


def weighted_sample(hardness: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return rows whose chances go by their hardness but do not exceed 1, and weights that undo the bias."""
    shares = hardness + _EVEN_SHARE * (hardness.mean() or 1.0)
    descending = np.sort(shares)[::-1]
    # If the k hardest are certain, the others share count - k at this rate. The first rate that fits is right.
    rates = (count - np.arange(count)) / np.cumsum(descending[::-1])[::-1][:count]
    chances = np.minimum(shares * rates[np.argmax(rates * descending[:count] <= 1)], 1)
    rows = np.searchsorted(np.cumsum(chances)[:-1], np.arange(count) + rng.random())
    return rows, 1 / chances[rows]


def _hard_sample(drawn: Results, model: System, rng: np.random.Generator) -> tuple[Results, np.ndarray]:
    errors = drawn.errors(model)
    rows, weights = weighted_sample(np.nan_to_num(errors, posinf=0), len(errors) // _DRAWN_PER_KEPT, rng)
    return drawn.take(rows), weights


def _after_a_stage(objective: Objective, start: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        parts, gradients = objective.errors(start, per_trial=True)
        unit = parts.sum()
        if not 0 < unit < np.inf:
            return start
        scales = Scales.fitted(np.nan_to_num(gradients / np.sqrt(parts)[:, None, None, None]))
        # L-BFGS-B's first step has the length 1.
        length = _FIRST_FALL * unit / np.linalg.norm(scales.gradient(gradients.sum(axis=0)))

    def rotation_at(z: np.ndarray) -> np.ndarray:
        return start + length * scales.step(z.reshape(start.shape))

    def logarithm(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                errors, by_errors = objective.errors(rotation_at(z))
                penalty, by_penalty = objective.penalty(rotation_at(z))
                total = errors.sum() / unit + penalty
                slope = length * scales.gradient(by_errors.sum(axis=0) / unit + by_penalty).ravel() / total
        except np.linalg.LinAlgError:
            return _BROKEN, 0 * z
        return (float(np.log(total)), slope) if total > 0 and np.isfinite(slope).all() else (_BROKEN, 0 * z)

    if not np.isfinite(length):
        return start
    options = {"maxfun": _EVALUATIONS, "maxcor": _EVALUATIONS, "gtol": 0}
    return rotation_at(minimize(logarithm, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options).x)
