"""The search: gather vectors where candidates do worst, and judge candidates on simulated trials."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pbmor.errors import PbmorError, SingularError, warn
from pbmor.progress import Progress
from pbmor.reduction.auto.guard import Guard
from pbmor.reduction.auto.polish import polished
from pbmor.reduction.auto.pool import PROJECTIONS, Candidate, Pool
from pbmor.reduction.auto.trials import Trials, draw_cases, run_trials
from pbmor.reduction.auto.usage import usage_of
from pbmor.reduction.bases import Bases
from pbmor.reduction.verification import require_regular_mass
from pbmor.system.bilinear import BilinearSystem

MARGIN = 3.0  # known trials must be met this much better than the tolerance, for fresh ones to pass
FINEST_TOLERANCE = 1e-8
_ROUNDS = 5
_POLISHED_ORDERS = 32
_LARGE_ORDER = 120


def automatic_bases(
    fom: BilinearSystem,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    input_range: Any = None,
    time_scale: float | None = None,
    max_order: int = 400,
    seed: int = 0,
) -> Bases:
    require_regular_mass(fom)
    # Threaded BLAS rounds differently with the number of cores, and the search would amplify that.
    with threadpool_limits(1):
        search = _Search(fom, input_range, time_scale, max(tolerance or 1e-4, FINEST_TOLERANCE), seed)
        best, error = search.at_order(order) if order else search.within_tolerance(max_order)
        report: dict[str, Any] = {
            "estimated_error": error,
            "trials": search.trials.cases.size,
            "projection": best.projection,
            "horizons": search.usage.horizons[[0, -1]],
            "input_range": search.usage.input_range(search.usage.horizons[0]),
        }
        bases = Bases.leading(search.lifted(best.V), search.lifted(best.W), order, report)
    if tolerance is not None:
        report["tolerance_reached"] = error <= tolerance
        if error > tolerance:
            hint = "" if time_scale or fom.time_scale else "; declaring a time_scale narrows the trials"
            warn(
                f"the tolerance {tolerance:g} was not reached: "
                f"the best error is {error:.2g}, at order {best.rom.order}{hint}"
            )
    return bases


class _Judged(NamedTuple):
    candidate: Candidate
    errors: np.ndarray

    @property
    def score(self) -> float:
        """Close to the worst error, but less at the mercy of one trial."""
        return float(np.mean(np.minimum(self.errors, 1e30) ** 4) ** 0.25)


class _Search:
    def __init__(
        self, fom: BilinearSystem, input_range: Any, time_scale: float | None, target: float, seed: int
    ) -> None:
        self.fom, self.target, self.rng = fom, target, np.random.default_rng(seed)
        self.progress, self.accuracy, self.ranking = Progress("reduce"), target / 5, list(PROJECTIONS)
        self.usage = usage_of(fom, input_range, time_scale)
        self.guard = Guard(fom, self.usage, self.rng)
        self.pool = Pool(fom, self.usage, min(1e-5, target / 30), self.rng)
        # The effort follows from the size alone, never from a clock, so that a seed gives one model.
        self.pool_size = int(np.clip(500_000 // fom.order, 32, 192))
        self.batch_size = 96 if fom.structure else 16 * int(np.clip(12_500 // fom.order, 2, 12))
        if not (fom.parameters or fom.bilinear_inputs):
            self.pool_size, self.batch_size = min(self.pool_size, 96), min(self.batch_size, 48)
        self.trials = self._fresh_trials()
        self.pool.add(draw_cases(fom, self.usage, self.pool_size, self.rng))

    def at_order(self, order: int) -> tuple[Candidate, float]:
        judged: list[_Judged] = []
        parents: dict[int, Candidate] = {}
        can_polish = order <= _POLISHED_ORDERS
        for round_number in range(_ROUNDS):
            balanced = {projection: self.pool.balanced(projection, 3 * order) for projection in PROJECTIONS}
            # Polishing can mend a slow instability.
            latest = self._try_order(balanced, order, growth=can_polish / self.usage.horizons[-1])
            parents |= {id(one): balanced[one.candidate.projection] for one in latest}
            judged += latest
            if round_number and self._best_stable(judged):
                break
            self._add_worst(latest[0].errors if latest else None)
        if can_polish and judged and (parent := parents[id(min(judged, key=lambda one: one.score))]).rom.order > order:
            for _ in range(3 * (self.batch_size >= 96)):  # the stages differ only in rare cases, so look at more
                self.trials = self.trials.joined(self._fresh_trials())
            judged = [self._judge(one.candidate) for one in judged]
            count = 4096 // max(1, self.fom.inputs * self.fom.outputs // 8)
            cases = draw_cases(self.fom, self.usage, max(count, 64), self.rng)
            for V, W in polished(parent.rom, order, self.usage, cases, self.guard, self.rng):
                if self.guard.allows((candidate := parent.projected(V, W)).rom):
                    judged.append(self._judge(candidate))
                    self.progress(f"order {order}, polished: worst error {judged[-1].errors.max():.2g} on known trials")
        if (best := self._best_stable(judged)) is None:
            raise PbmorError(f"no stable model of order {order} was found: try another order or seed, or a tolerance")
        return best.candidate, float(self._confirm(best.candidate).max())

    def within_tolerance(self, max_order: int) -> tuple[Candidate, float]:
        best: tuple[Candidate, float] | None = None
        least = 1
        for _ in range(_ROUNDS):
            found = self._smallest(least, max_order)
            if found is None:
                self._add_worst(None)
                continue
            candidate, passed = found.candidate, found.errors.max() <= self.target
            errors = np.r_[found.errors, self._confirm(candidate)] if passed else found.errors
            error, least = float(errors.max()), round(candidate.rom.order * (1 if passed else 0.7))
            stuck = not passed and best is not None and error > 0.7 * best[1]
            if best is None or error < best[1]:
                best = candidate, error
            if error <= self.target or stuck:
                break
            self._add_worst(errors)
        if best is None:
            raise PbmorError("no stable reduced model was found: try another seed, or declare input_range")
        return best

    def lifted(self, coordinates: np.ndarray) -> np.ndarray:
        """The pool only ever appends directions, so coordinates from earlier rounds stay valid."""
        return self.pool.snapshots.Q[:, : len(coordinates)] @ coordinates

    def _smallest(self, least: int, most: int) -> _Judged | None:
        """The stable candidate of least order that meets the known trials, or else the most accurate stable one."""
        parents = {projection: self.pool.balanced(projection, most) for projection in self.ranking}
        most = max(parent.rom.order for parent in parents.values())
        order, too_low, passing = min(least, most), least - 1, None
        failing: list[_Judged] = []
        while True:
            judged = self._try_order(parents, order)
            passes = (one for one in judged if one.errors.max() <= self.target / MARGIN)
            if winner := self._best_stable(list(passes)):
                passing, enough = winner, order
            else:
                too_low, failing = order, failing + judged
            if passing and enough <= max(too_low + 1, 1.1 * too_low):
                return passing
            if too_low == most:
                return self._best_stable(failing)
            climb = max(order + 1, round(order * (1.5 if order < _LARGE_ORDER else 1.2)))
            order = (too_low + enough) // 2 if passing else min(climb, most)

    def _try_order(self, parents: dict[str, Candidate], order: int, growth: float = 0.0) -> list[_Judged]:
        """Unstable candidates are slow to simulate, and so are large ones: of those only the likeliest is tried."""
        candidates = (parents[projection].truncated(order) for projection in self.ranking)
        plausible = (candidate for candidate in candidates if self.guard.allows(candidate.rom, 4, growth))
        judged = list(map(self._judge, islice(plausible, 1 if order > _LARGE_ORDER else None)))
        judged.sort(key=lambda one: one.score)
        self.ranking = list(dict.fromkeys([*(one.candidate.projection for one in judged), *self.ranking]))
        if judged:
            self.progress(f"order {order}: worst error {judged[0].errors.max():.2g} on known trials")
        return judged

    def _judge(self, candidate: Candidate) -> _Judged:
        try:
            return _Judged(candidate, self.trials.errors(candidate.rom, self.accuracy))
        except SingularError:
            return _Judged(candidate, np.full(self.trials.cases.size, np.inf))

    def _best_stable(self, judged: list[_Judged]) -> _Judged | None:
        return next(
            (one for one in sorted(judged, key=lambda one: one.score) if self.guard.allows(one.candidate.rom)), None
        )

    def _confirm(self, candidate: Candidate) -> np.ndarray:
        """The errors on trials that played no part in choosing the candidate. They are known from then on."""
        fresh = self._fresh_trials()
        self.trials = self.trials.joined(fresh)
        errors = fresh.errors(candidate.rom, self.accuracy)
        self.progress(f"order {candidate.rom.order}: worst error {errors.max():.2g} on {fresh.cases.size} fresh trials")
        return errors

    def _fresh_trials(self) -> Trials:
        self.progress(f"simulating the full model {self.batch_size} times")
        return run_trials(
            self.fom, self.usage, draw_cases(self.fom, self.usage, self.batch_size, self.rng), self.accuracy
        )

    def _add_worst(self, errors: np.ndarray | None) -> None:
        errors = self.rng.random(self.trials.cases.size) if errors is None else errors
        self.pool.add(self.trials.cases.take(np.argsort(-errors, kind="stable")[: max(16, self.pool_size // 4)]))
