"""Grow one basis for states and adjoint states alike, until the model projected onto it answers as the full one does.

Each round simulates the surrogate in fresh trials and in the hardest so far. The full model's residuals there are
preconditioned with a factorisation from nearby, and the largest corrections join the basis. That is a Krylov method for
all trials at once, so a few factorisations serve the whole range. How far the outputs then move estimates their error,
and a trial of the full model confirms it. W = V keeps a dissipative model stable.

See B. Haasdonk and M. Ohlberger, "Reduced basis method for finite volume approximations of parametrized linear
evolution equations", ESAIM M2AN 42 (2008), and A. Cohen, W. Dahmen, R. DeVore and J. Nichols, "Reduced basis greedy
selection using random training sets", ESAIM M2AN 54 (2020).
"""

import math
from collections.abc import Callable

import numpy as np

from pbmor.memory import memory_limit
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Required
from pbmor.reduction.peaks.search import PeakSearch
from pbmor.reduction.surrogate.growth import Round, Surrogate
from pbmor.reduction.surrogate.space import Space
from pbmor.reduction.trials.reference import Reference, Results, hardest_first
from pbmor.reduction.trials.regime import Regime
from pbmor.reduction.trials.trials import SIGNALS, Trials, random_points
from pbmor.simulation.midpoint import Schedule
from pbmor.spectrum.slow_modes import SlowModes
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

CAPACITY = 700  # columns. Beyond them, a dense surrogate takes too long to simulate
_FRESH_TRIALS = 8  # of a round, in which the hardest third of the last round's trials come again
_QUICK_TRIALS = 3
_STALLED_ROUNDS = 2  # without halving the error, after which the preconditioners count as too poor
_GOOD_FALL = 4  # of the error in a round
_FURTHER_ROUNDS = 2
_BASIS_SHARE = 0.25  # of the memory
_FINEST = 1e-10


class GreedyGrowth:
    """A `Growth` to an accuracy and a least size, or to its capacity. `regime_for` is asked only of the surrogates."""

    def __init__(
        self,
        fom: System,
        slow: SlowPoles | SlowModes,
        regime_for: Callable[[System], Regime],
        rng: np.random.Generator,
        *,
        accuracy: float,
        least_size: int = 0,
        capacity: int = CAPACITY,
        required: Required | None = None,
        field_outputs: int = 0,
    ) -> None:
        self.fom = fom
        self.regime_for = regime_for
        self.rng = rng
        self.accuracy = accuracy
        self.least_size = least_size
        self.capacity = min(capacity, int(_BASIS_SHARE * memory_limit() / (8 * fom.order)))
        self.space = Space(fom, slow, self.capacity, rng, required, field_outputs)
        self.reference = Reference(self.space.model, regime_for(self.space.model), accuracy)
        self.hardest: Trials | None = None
        self.errors: list[float] = []
        self.checks = 0
        self.quick_rounds = 0
        self.is_quick = False  # once the ordinary trials are met, the quick ones take their place

    def next_round(self) -> Round:
        space = self.space
        earlier = self.reference
        self.quick_rounds += self.is_quick
        trials = self._drawn()
        trials = self.hardest.joined(trials) if self.hardest else trials
        with one_blas_thread():  # the matrices are small
            before = earlier.results(trials)
        is_stalled = len(self.errors) > _STALLED_ROUNDS and self.errors[-1] > self.errors[-1 - _STALLED_ROUNDS] / 2
        weights = trials.random_weights(space.model.outputs, earlier.regime, self.rng) / before.sizes[:, :, None]
        has_grown = space.extend(trials.schedule, weights, needs_factorisation=is_stalled)
        with one_blas_thread():
            self.reference = Reference(space.model, self.regime_for(space.model), self.accuracy)
            error = self._change(earlier, before)
            if error <= self.accuracy and earlier.regime.has_quick_trials and not self.is_quick:
                self.is_quick = True
                error = max(error, self._change(earlier, earlier.results(self._drawn())))
            if error <= self.accuracy and earlier.regime.demands.peaks is not None:  # few inputs meet a resonance
                search = PeakSearch(space.model, self.reference.regime)
                error = max(error, search.sampled(earlier.system, space.model, self.rng))
        self.errors.append(0.0 if space.is_whole else error)
        return Round(
            order=space.model.order,
            error=self.errors[-1],
            goal=self.accuracy if space.basis.size >= self.least_size else _FINEST,
            is_last=not has_grown or space.basis.size >= self.capacity,
        )

    @property
    def converges_slowly(self) -> bool:
        """Whether the error has fallen so little in each round that the next ones would still matter, as in a flow.

        Rounds for quick trials have taken the surrogate far enough already.
        """
        is_slow = self.errors[-1] * _GOOD_FALL ** (len(self.errors) - 1) > self.errors[0]
        return bool(is_slow) and self.quick_rounds < _FURTHER_ROUNDS

    def further(self) -> Surrogate:
        """Return a better surrogate than was asked for."""
        for _ in range(_FURTHER_ROUNDS):
            self.next_round()
        return self.surrogate(self.errors[-1])

    def confirmed(self, error: float) -> float:
        """Simulate the full model in one fresh trial, since poor preconditioners would stall the outputs too.

        Its inputs in N stay constant and there are no substeps, so that it takes one factorisation and few solves.
        """
        if self.space.is_whole:
            return error
        stage(f"checking {self.space.model.order} states against the full model")
        self.checks += 1
        drawn = Trials.drawn(self.fom, self.reference.regime, 1, self.rng, is_stepped=True, signals=1).schedule
        inputs = drawn.inputs[:, :1].copy()
        coupled = list(self.fom.bilinear_inputs)
        inputs[..., coupled] = inputs[..., coupled].mean(axis=2, keepdims=True)
        trial = Trials(Schedule.of(self.fom, drawn.points, drawn.horizons, inputs, 0 * drawn.halvings), None)
        return max(error, float(self.reference.results(trial).errors(self.fom).max()))

    def surrogate(self, error: float) -> Surrogate:
        factorisations = self.space.factorisations.count + self.checks
        return Surrogate(self.space.model, self.space.lift, self.reference.regime, error, factorisations)

    def _drawn(self) -> Trials:
        regime = self.reference.regime
        if self.is_quick:
            return Trials.quick(self.fom, regime, random_points(self.fom, _QUICK_TRIALS, self.rng), SIGNALS, self.rng)
        return Trials.drawn(self.fom, regime, _FRESH_TRIALS, self.rng, is_stepped=True)

    def _change(self, earlier: Reference, before: Results) -> float:
        """Return how far the growth has moved the outputs in those trials, and keep the hardest of them."""
        trials = before.trials
        after = earlier._replace(system=self.space.model).results(trials)
        # A trial that only one of the two survives counts as a failure.
        changes = np.maximum(after.errors_of(before.outputs), before.errors_of(after.outputs))
        self.hardest = trials.take(hardest_first(changes)[: math.ceil(trials.size / 3)])
        return float(changes.max())
