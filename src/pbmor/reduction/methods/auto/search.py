"""What a search works with: trials to judge candidates on, a pool of vectors to grow, and the stability guard."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from pbmor.errors import SingularError
from pbmor.progress.tasks import stage
from pbmor.reduction.history import record
from pbmor.reduction.methods.auto.effort import POLISHED_ORDERS, Effort
from pbmor.reduction.methods.auto.guard import Guard
from pbmor.reduction.methods.auto.pool import Candidate, Pool
from pbmor.reduction.trials import Trials, draw_cases, run_trials, without_runaways
from pbmor.simulation.cases import Cases
from pbmor.simulation.midpoint import STEPS

FINEST_TOLERANCE = 1e-8  # the trials' own simulations cannot confirm less
_COARSEST_AIM = 3e-3
_ACCURACY_SHARE = 0.2  # of the error that is aimed at. Simulations are mostly ten times better than they confirm
ROUNDS = 5  # of growing the pool
_SMALL_ORDER, LARGE_ORDER = 32, 120  # up to these, all projections are tried, or the likeliest two
_ACCURATE_SHARE, _LEAST_ACCURATE_TRIALS = 0.25, 8  # of fresh stepped trials, that are simulated accurately too
_MOST_SHORTFALL = 10  # that one round corrects for: a larger one is a candidate's own fault, such as an instability
_HARDEST_TRIALS = 16  # a candidate that fails at all mostly fails on one of them
_QUICK_PLACES = 4  # of the guard's, that weed out candidates before they are simulated


class Judged(NamedTuple):
    candidate: Candidate
    errors: np.ndarray  # (known trials,)

    @property
    def worst(self) -> float:
        return float(self.errors.max())

    @property
    def score(self) -> float:
        """Close to the worst error, but less at the mercy of one trial."""
        return float(np.sum(np.minimum(self.errors, 1e30) ** 4) ** 0.25)


class Search:
    def __init__(self, pool: Pool, target: float, effort: Effort) -> None:
        """The pool is still empty."""
        fom, usage = pool.fom, pool.usage
        self.fom = fom
        self.target = target
        self.effort = effort
        self.accuracy = _ACCURACY_SHARE * target  # of the trials' simulations
        self.rng = pool.rng
        self.ranking = list(pool.projections)  # the latest best first
        self.usage = usage
        self.guard = Guard(fom, usage, self.rng, zeros=pool.kept.zeros if pool.kept else 0)
        self.pool = pool
        self.pool.add(draw_cases(fom, self.usage, effort.pooled_trials, self.rng))
        # So few steps cannot follow a quick resonance, nor all that a user's own inputs may do.
        is_calm = self.pool.fastest_ringing * usage.horizons[-1] < STEPS and not usage.typical
        self.understatement = 1.0  # by how much stepped trials have been seen to fall short of accurate ones
        cases = draw_cases(fom, usage, effort.known_trials, self.rng)
        self.trials = self._run(cases, is_stepped=is_calm and effort.may_step)
        self._hardness = np.zeros(self.trials.cases.size)  # the latest errors on all known trials

    def aim_at(self, error: float) -> None:
        """Simulate from now on just accurately enough to tell errors of that size."""
        self.accuracy = _ACCURACY_SHARE * float(np.clip(error, FINEST_TOLERANCE, _COARSEST_AIM))

    def try_order(self, parents: dict[str, Candidate], order: int, goal: float = np.inf) -> list[Judged]:
        """The candidates of that order, best first."""
        judged = self.judged_truncations(parents, order, goal, may_creep=order <= POLISHED_ORDERS)
        self.ranking = list(dict.fromkeys([*(one.candidate.projection for one in judged), *self.ranking]))
        if judged:
            note(judged[0].errors, order, "on known trials")
        return judged

    def judged_truncations(
        self, parents: dict[str, Candidate], order: int, goal: float = np.inf, *, may_creep: bool
    ) -> list[Judged]:
        """Best first. Unstable and large ones are slow to simulate, so not all are tried.

        One that creeps has an instability too slow to show in a trial, which polishing can mend.
        """
        growth = 1 / self.usage.horizons[-1] if may_creep else 0.0
        candidates = (parents[projection].truncated(max(order, self.pool.least_order)) for projection in self.ranking)
        plausible = (candidate for candidate in candidates if self.guard.allows(candidate.rom, _QUICK_PLACES, growth))
        count = 1 if order > LARGE_ORDER else 2 if order > _SMALL_ORDER else None
        return sorted((self.judge(one, goal) for one in islice(plausible, count)), key=lambda one: one.score)

    def judge(self, candidate: Candidate, goal: float = np.inf) -> Judged:
        """The trials that were hardest last time come first. If they miss the goal, the others' errors stay at 0."""
        errors = np.zeros(self.trials.cases.size)
        for rows in np.split(np.argsort(-self._hardness, kind="stable"), [_HARDEST_TRIALS] if goal < np.inf else []):
            if rows.size and errors.max() <= goal:
                try:
                    errors[rows] = self.understatement * self.trials.take(rows).errors(candidate.rom, self.accuracy)
                except SingularError:
                    errors[rows] = np.inf
        if errors.all() and np.isfinite(errors).all():
            self._hardness = errors
        return Judged(candidate, errors)

    def best_stable(self, judged: list[Judged]) -> Judged | None:
        return next(
            (one for one in sorted(judged, key=lambda one: one.score) if self.guard.allows(one.candidate.rom)), None
        )

    def confirm(self, candidate: Candidate, cases: Cases | None = None, goal: float = np.inf) -> np.ndarray:
        """The errors on trials that played no part in choosing the candidate. They are known from then on.

        If stepped trials meet the goal, accurate simulations have the last word.
        """
        cases = cases or draw_cases(self.fom, self.usage, self.effort.fresh_trials, self.rng)
        fresh = self._run(cases, is_stepped=self.trials.is_stepped)
        self.trials = self.trials.joined(fresh)
        errors = self.understatement * fresh.errors(candidate.rom, self.accuracy)
        self._hardness = np.r_[self._hardness, errors]
        if self.trials.is_stepped and errors.max() <= goal:
            worst = self._worst_when_accurate(candidate, fresh.cases, errors)
            if worst > errors.max() > 0:
                shortfall = min(worst / errors.max(), _MOST_SHORTFALL)
                self.understatement *= shortfall
                errors[errors.argmax()] = worst
        note(errors, candidate.rom.order, f"on {fresh.cases.size} fresh trials")
        return errors

    def _worst_when_accurate(self, candidate: Candidate, cases: Cases, errors: np.ndarray) -> float:
        """On the hardest of the cases, and on as many from all over the ranking."""
        ranking = np.argsort(-errors, kind="stable")
        half = max(_LEAST_ACCURATE_TRIALS, int(_ACCURATE_SHARE * cases.size)) // 2
        rows = np.r_[ranking[:half], ranking[half :: max(1, cases.size // half)]]
        return float(self._run(cases.take(rows), is_stepped=False).errors(candidate.rom, self.accuracy).max())

    def _run(self, cases: Cases, *, is_stepped: bool) -> Trials:
        stage(f"simulating {cases.size} trials with {self.fom.order:,} states")
        if is_stepped and self.fom.bilinear_inputs:
            cases = without_runaways(self.fom, self.pool.parent("galerkin", _SMALL_ORDER).rom, self.usage, cases)
        return run_trials(self.fom, self.usage, cases, self.accuracy, is_stepped=is_stepped)

    def add_worst(self, errors: np.ndarray | None) -> None:
        errors = self.rng.random(self.trials.cases.size) if errors is None else errors
        self.pool.add(
            self.trials.cases.take(np.argsort(-errors, kind="stable")[: max(16, self.effort.pooled_trials // 4)])
        )


def note(errors: np.ndarray, order: int, trials: str) -> None:
    stage(f"order {order}: worst error {errors.max():.2g} {trials}")
    if np.isfinite(errors.max()):
        record("error", errors.max())
        record("order", order)
