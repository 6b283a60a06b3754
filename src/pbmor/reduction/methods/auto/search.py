"""What a search works with: trials to judge candidates on, a pool of vectors to grow, and the stability guard."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pbmor.analysis.slow_poles import SlowPoles
from pbmor.errors import SingularError
from pbmor.progress.tasks import stage
from pbmor.reduction.history import record
from pbmor.reduction.methods.auto.guard import Guard
from pbmor.reduction.methods.auto.polish import polished
from pbmor.reduction.methods.auto.pool import PROJECTIONS, Candidate, Pool
from pbmor.reduction.trials import Trials, draw_cases, run_trials
from pbmor.reduction.usage import Usage, with_even_outputs
from pbmor.system.system import System

_QUICK_STAND_IN = 50  # up to this order, it gets the most trials
ROUNDS = 5  # of growing the pool
POLISHED_ORDERS = 32  # beyond it the polish could tilt too few rows to matter
PARENT_SIZE = 3  # the model that stands in for the full one in a polish is this many times the order
LARGE_ORDER = 120  # beyond it a candidate is too slow to simulate for every projection


class Judged(NamedTuple):
    candidate: Candidate
    errors: np.ndarray

    @property
    def score(self) -> float:
        """Close to the worst error, but less at the mercy of one trial."""
        return float(np.mean(np.minimum(self.errors, 1e30) ** 4) ** 0.25)


class Search:
    def __init__(
        self, fom: System, usage: Usage, kept: SlowPoles | None, target: float, seed: int, *, is_stand_in: bool = False
    ) -> None:
        self.fom = fom
        self.target = target
        self.accuracy = target / 5  # of the trials' simulations
        self.rng = np.random.default_rng(seed)
        self.ranking = list(PROJECTIONS)  # the latest best first
        self.usage = usage
        self.zeros = kept.zeros if kept else 0
        self.guard = Guard(fom, usage, self.rng, self.zeros)
        self.pool = Pool(fom, usage, kept, min(1e-5, target / 30), self.rng)
        # The effort follows from the size alone, never from a clock, so that a seed gives one model.
        self.pool_size = int(np.clip(500_000 // fom.order, 32, 192))
        self.batch_size = 96 if fom.expanded_from else 16 * int(np.clip(12_500 // fom.order, 2, 12))
        if is_stand_in:  # it is dense, so its cost grows fast with its order
            self.batch_size = 16 * int(np.clip(12 * (_QUICK_STAND_IN / fom.order) ** 2, 2, 12))
            self.pool_size = max(64, self.batch_size)
        if not (fom.parameters or fom.bilinear_inputs):
            self.pool_size, self.batch_size = min(self.pool_size, 96), min(self.batch_size, 48)
        self.trials = self._drawn_trials()
        self.pool.add(draw_cases(fom, self.usage, self.pool_size, self.rng))

    def lifted(self, coordinates: np.ndarray) -> np.ndarray:
        """The pool only ever appends directions, so coordinates from earlier rounds stay valid."""
        return self.pool.snapshots.Q[:, : len(coordinates)] @ coordinates

    def add_trials(self) -> Trials:
        fresh = self._drawn_trials()
        self.trials = self.trials.joined(fresh)
        return fresh

    def try_order(self, parents: dict[str, Candidate], order: int) -> list[Judged]:
        """Unstable candidates are slow to simulate, and so are large ones: of those only the likeliest is tried."""
        growth = (order <= POLISHED_ORDERS) / self.usage.horizons[-1]  # polishing can mend a slow instability
        candidates = (parents[projection].truncated(max(order, self.zeros)) for projection in self.ranking)
        plausible = (candidate for candidate in candidates if self.guard.allows(candidate.rom, 4, growth))
        judged = list(map(self.judge, islice(plausible, 1 if order > LARGE_ORDER else None)))
        judged.sort(key=lambda one: one.score)
        self.ranking = list(dict.fromkeys([*(one.candidate.projection for one in judged), *self.ranking]))
        if judged:
            _note(judged[0].errors, order, "on known trials")
        return judged

    def polish(self, parent: Candidate, order: int, cases: int) -> Iterator[Judged]:
        """The stages of the descent that are stable. Tilting would move poles at zero, so then there are none."""
        if self.zeros:
            return
        count = max(cases // max(1, self.fom.inputs * self.fom.outputs // 8), 64)
        drawn = draw_cases(self.fom, self.usage, count, self.rng)
        for V, W in polished(with_even_outputs(parent.rom, self.usage), order, self.usage, drawn, self.guard, self.rng):
            if self.guard.allows((candidate := parent.projected(V, W)).rom):
                judged = self.judge(candidate)
                _note(judged.errors, order, "on known trials, after polishing")
                yield judged

    def judge(self, candidate: Candidate) -> Judged:
        try:
            return Judged(candidate, self.trials.errors(candidate.rom, self.accuracy))
        except SingularError:
            return Judged(candidate, np.full(self.trials.cases.size, np.inf))

    def best_stable(self, judged: list[Judged]) -> Judged | None:
        return next(
            (one for one in sorted(judged, key=lambda one: one.score) if self.guard.allows(one.candidate.rom)), None
        )

    def confirm(self, candidate: Candidate) -> np.ndarray:
        """The errors on trials that played no part in choosing the candidate. They are known from then on."""
        fresh = self.add_trials()
        errors = fresh.errors(candidate.rom, self.accuracy)
        _note(errors, candidate.rom.order, f"on {fresh.cases.size} fresh trials")
        return errors

    def _drawn_trials(self) -> Trials:
        stage(f"simulating {self.batch_size} trials with {self.fom.order:,} states")
        return run_trials(
            self.fom, self.usage, draw_cases(self.fom, self.usage, self.batch_size, self.rng), self.accuracy
        )

    def add_worst(self, errors: np.ndarray | None) -> None:
        errors = self.rng.random(self.trials.cases.size) if errors is None else errors
        self.pool.add(self.trials.cases.take(np.argsort(-errors, kind="stable")[: max(16, self.pool_size // 4)]))


def _note(errors: np.ndarray, order: int, trials: str) -> None:
    stage(f"order {order}: worst error {errors.max():.2g} {trials}")
    if np.isfinite(errors.max()):
        record("error", errors.max())
        record("order", order)
