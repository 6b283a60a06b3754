"""Lower the mean cube of the errors in a rehearsal, by L-BFGS in legs.

The bases are V = [I; X] and W = [I; Y], in the states of a balanced model some way larger than the target, the parent.
Each leg works on a sample of the trials, in which those that have lately been hard are the likeliest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pbmor.reduction.methods.auto.guard import Guard
from pbmor.reduction.methods.auto.polish.margins import Margins
from pbmor.reduction.methods.auto.polish.rehearsal import Block, Rehearsal, weighted_sample
from pbmor.reduction.methods.auto.polish.scales import Scales
from pbmor.reduction.output_sizes import root_mean_square
from pbmor.reduction.projection import project
from pbmor.simulation.midpoint import STEPS, Run, Stacked
from pbmor.system.system import System
from pbmor.threads import in_threads

POWER = 3  # high enough to stress the worst trials, and low enough that a few hundred of them speak for all
_EVALUATIONS = 16  # per leg. With more, the bases fit that leg's sample and no other
_MEMORY = 0.5  # the share of its error that a trial is remembered with in the next leg
_FIRST_FALL = 0.3  # of the log of the objective, that a leg's first step aims at
_BROKEN = 100.0  # stands in for that log where a model fails; it starts at about 0


class Leg(NamedTuple):
    V: np.ndarray
    W: np.ndarray
    error: float  # the rehearsal's errors, in the norm that is lowered
    is_stable: bool


class Objective:
    """On one sample of trials. Its argument `tilt` holds X and Y."""

    def __init__(self, parent: Stacked, blocks: list[Block], margins: Margins, fixed: int) -> None:
        self.parent = parent
        self.blocks = blocks
        self.margins = margins
        self.fixed = fixed  # leading columns that stay put, and with them the poles at zero

    def errors(self, tilt: np.ndarray) -> tuple[float, np.ndarray]:
        """The weighted sum of their powers, and its gradient."""
        V, W = bases(tilt, self.fixed)
        model = self.parent.projected(V, W)
        values, gradients = zip(*in_threads(lambda block: _powers(model, block), self.blocks), strict=True)
        total = model._replace(
            pencil=np.sum([one.pencil for one in gradients], axis=0),
            B=np.sum([one.B for one in gradients], axis=0),
            C=np.sum([one.C for one in gradients], axis=0),
        )
        return sum(values), self._by_tilt(V, W, total)

    def penalty(self, tilt: np.ndarray) -> tuple[float, np.ndarray]:
        V, W = bases(tilt, self.fixed)
        model = self.parent.projected(V, W)
        value, by_pencil = self.margins.penalty(model)
        return value, self._by_tilt(V, W, model._replace(pencil=by_pencil, B=0 * model.B, C=0 * model.C))

    def scales(self, tilt: np.ndarray) -> Scales:
        V, W = bases(tilt, self.fixed)
        model = self.parent.projected(V, W)

        def by_trial(block: Block) -> np.ndarray:
            return np.nan_to_num(self._by_tilt(V, W, _powers(model, block, per_trial=True)[1]))

        return Scales.fitted(np.concatenate(in_threads(by_trial, self.blocks)))

    def _by_tilt(self, V: np.ndarray, W: np.ndarray, by_model: Stacked) -> np.ndarray:
        return self.parent.gradient_by_bases(V, W, by_model)[..., V.shape[1] :, self.fixed :]


def descent(
    parent: System, order: int, rehearsal: Rehearsal, sample: int, guard: Guard, rng: np.random.Generator
) -> Iterator[Leg]:
    """It goes on until the caller has had enough, or no step helps. `sample` is the number of trials in a leg."""
    whole = Stacked.of(parent, rehearsal.used)
    margins = Margins(parent, guard, rehearsal.usage.horizons[-1])
    trials = rehearsal.trials

    def rehearsed(tilt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tilt, rehearsal.errors(whole.projected(*bases(tilt, guard.zeros)))

    tilt, errors = rehearsed(np.zeros((2, parent.order - order, order - guard.zeros)))
    margins.survey(whole.projected(*bases(tilt, guard.zeros)))
    hardness = np.zeros(len(errors))
    while error := _norm(errors, trials.weights):
        hardness = np.maximum(errors.max(axis=1) / error, _MEMORY * hardness)
        rows, weights = weighted_sample(np.sqrt(trials.weights * hardness**POWER), sample, rng)
        chosen = trials.take(rows)._replace(weights=weights * trials.weights[rows])
        if (moved := _after_a_leg(Objective(whole, chosen.split(), margins, guard.zeros), tilt)) is None:
            return
        # A part of each move fits only that leg's sample, so half of it may serve all trials better.
        tilt, errors = min(map(rehearsed, [moved, (tilt + moved) / 2]), key=lambda one: _norm(one[1], trials.weights))
        V, W = bases(tilt, guard.zeros)
        model = whole.projected(V, W)
        is_stable = margins.is_stable(model, project(parent, V, W))
        yield Leg(V=V, W=W, error=_norm(errors, trials.weights), is_stable=is_stable)


def bases(tilt: np.ndarray, fixed: int) -> np.ndarray:
    """V and W."""
    _, rows, columns = tilt.shape
    order = fixed + columns
    both = np.array([np.eye(order + rows, order)] * 2)
    both[:, order:, fixed:] = tilt
    return both


def _after_a_leg(objective: Objective, start: np.ndarray) -> np.ndarray | None:
    """None if it gets nowhere."""
    with np.errstate(all="ignore"):
        unit, by_tilt = objective.errors(start)
        if not 0 < unit < np.inf:
            return None
        scales = objective.scales(start)
        # L-BFGS-B's first step has the length 1.
        length = _FIRST_FALL * unit / np.linalg.norm(scales.gradient(by_tilt))

    def tilt_at(z: np.ndarray) -> np.ndarray:
        return start + length * scales.step(z.reshape(start.shape))

    def logarithm(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                errors, by_errors = objective.errors(tilt_at(z))
                penalty, by_penalty = objective.penalty(tilt_at(z))
                total = errors / unit + penalty
                slope = length * scales.gradient(by_errors / unit + by_penalty).ravel() / total
        except np.linalg.LinAlgError:
            return _BROKEN, 0 * z
        return (float(np.log(total)), slope) if total > 0 and np.isfinite(slope).all() else (_BROKEN, 0 * z)

    options = {"maxfun": _EVALUATIONS, "maxcor": _EVALUATIONS, "gtol": 0}
    moved = minimize(logarithm, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options).x
    return tilt_at(moved) if moved.any() else None


def _powers(model: Stacked, block: Block, *, per_trial: bool = False) -> tuple[float, Stacked]:
    """The weighted sum of the errors' powers, and its gradient. Per trial, that of the root of each one's part."""
    with np.errstate(all="ignore"):
        run = Run(model, block.schedule)
        sizes = block.sizes[:, None]
        misfit = np.where(np.isinf(sizes), 0, (run.outputs - block.outputs) / sizes)
        errors = root_mean_square(misfit)[:, None]
        weights = block.weights[:, None, None]
        parts = (weights * errors**POWER).sum(axis=2, keepdims=True)
        by_outputs = POWER / STEPS * weights * errors ** (POWER - 2) * misfit / sizes
        if per_trial:
            by_outputs /= 2 * np.sqrt(parts)
        return float(parts.sum()), run.gradient(by_outputs, per_trial=per_trial)


def _norm(errors: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average((errors**POWER).sum(axis=1), weights=weights) ** (1 / POWER))
