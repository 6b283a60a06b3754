"""Grow one basis for states and adjoint states alike, until the model projected onto it answers as the full one does.

Each round simulates the surrogate in fresh runs and in the hardest so far. The full model's residuals there are
preconditioned with a factorisation from nearby, and the largest corrections join the basis. That is a Krylov method for
all runs at once, so a few factorisations serve the whole range. How far the outputs then move estimates their error,
and a run of the full model confirms it. W = V keeps a dissipative model stable.

See B. Haasdonk and M. Ohlberger, "Reduced basis method for finite volume approximations of parametrized linear
evolution equations", ESAIM M2AN 42 (2008), and A. Cohen, W. Dahmen, R. DeVore and J. Nichols, "Reduced basis greedy
selection using random training sets", ESAIM M2AN 54 (2020).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.memory import memory_limit
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Report, Rule
from pbmor.reduction.history import record
from pbmor.reduction.surrogate.space import Space
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.runs import Runs
from pbmor.reduction.trials.usage import Usage
from pbmor.simulation.midpoint import Schedule
from pbmor.spectrum.slow_modes import SlowModes
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

CAPACITY = 700  # columns. Beyond them, a dense surrogate takes too long to simulate
_FRESH_RUNS = 8  # of a round, in which the hardest third of the last round's runs come again
_STALLED_ROUNDS = 2  # without halving the error, after which the preconditioners count as too poor
_BASIS_SHARE = 0.25  # of the memory
_FINEST = 1e-10


class Surrogate(NamedTuple):
    """The full model, projected onto a basis."""

    model: System
    basis: np.ndarray
    usage: Usage
    error: float  # of its outputs, relative
    factorisations: int | None = None
    simulations: int | None = None  # of the full model, if they are what it costs
    rules: tuple[Rule, ...] = ()

    def report(self) -> Report:
        """Return what `provenance` says of it."""
        return {
            "compressed_order": self.model.order,
            "compression_error": self.error,
            "factorisations": self.factorisations,
            "full_simulations": self.simulations,
        }

    def lifted(self, rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        """Return rules on the surrogate's points as rules on the full model's."""
        pairs = zip(self.rules, rules, strict=True)
        return tuple(Rule(own.points[rule.points], own.weights[rule.points] * rule.weights) for own, rule in pairs)


def grown_surrogate(
    fom: System,
    slow: SlowPoles | SlowModes,
    usage_for: Callable[[System], Usage],
    rng: np.random.Generator,
    *,
    accuracy: float,
    least_size: int = 0,
    capacity: int = CAPACITY,
) -> Surrogate:
    """Grow the basis to that accuracy and size, or to its capacity. `usage_for` is asked only of the surrogates."""
    capacity = min(capacity, int(_BASIS_SHARE * memory_limit() / (8 * fom.order)))
    space = Space(fom, slow, capacity, rng)
    reference = Reference(space.model, usage_for(space.model), accuracy)
    hardest: Runs | None = None
    history: list[float] = []
    checks = 0
    while True:
        runs = Runs.drawn(fom, reference.usage, _FRESH_RUNS, rng, is_stepped=True)
        runs = hardest.joined(runs) if hardest else runs
        with one_blas_thread():  # the matrices are small
            before = reference.results(runs)
        is_stalled = len(history) > _STALLED_ROUNDS and history[-1] > history[-1 - _STALLED_ROUNDS] / 2
        weights = runs.random_weights(space.model, rng) / before.sizes[:, :, None]
        has_grown = space.extend(runs.schedule, weights, needs_factorisation=is_stalled)
        with one_blas_thread():
            after = reference._replace(system=space.model).results(runs)
            reference = Reference(space.model, usage_for(space.model), accuracy)
        # A run that only one of the two survives counts as a failure.
        changes = np.maximum(after.errors_of(before.outputs), before.errors_of(after.outputs))
        hardest = runs.take(np.argsort(-changes, kind="stable")[: math.ceil(runs.size / 3)])
        error = 0.0 if space.is_whole else float(changes.max())
        history.append(error)
        record("compression_error", error)
        stage(f"compressing: {space.model.order} states, whose outputs changed by {error:.1e}")
        is_full = not has_grown or space.basis.size >= capacity
        goal = accuracy if space.basis.size >= least_size else _FINEST
        if error <= goal and not space.is_whole:
            error, checks = max(error, _true_error(fom, reference, rng)), checks + 1
        if error <= goal or is_full:
            return Surrogate(space.model, space.lift, reference.usage, error, space.factorisations.count + checks)


def _true_error(fom: System, surrogate: Reference, rng: np.random.Generator) -> float:
    """Simulate the full model in one fresh run, since poor preconditioners would stall the outputs too.

    Its inputs in N stay constant and there are no substeps, so that it takes one factorisation and few solves.
    """
    stage(f"checking {surrogate.system.order} states against the full model")
    drawn = Runs.drawn(fom, surrogate.usage, 1, rng, is_stepped=True, signals=1).schedule
    inputs, coupled = drawn.inputs[:, :1].copy(), list(fom.bilinear_inputs)
    inputs[..., coupled] = inputs[..., coupled].mean(axis=2, keepdims=True)
    run = Runs(Schedule.of(fom, drawn.points, drawn.horizons, inputs, 0 * drawn.halvings), None)
    return float(surrogate.results(run).errors(fom).max())
