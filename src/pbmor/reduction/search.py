"""The one search, for every kind of model: train, choose a candidate, validate it in fresh runs, and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import NOTHING_TO_REDUCE
from pbmor.reduction.families.family import Candidate, Family
from pbmor.reduction.history import record
from pbmor.reduction.scenarios.reference import Reference, Results
from pbmor.reduction.scenarios.runs import Runs
from pbmor.reduction.stability_check import StabilityCheck

_ROUNDS = 8
_LEAST_PROGRESS = 0.7  # a round that misses the training runs must lower the error to this share
_MARGIN, _SLIM_MARGIN = 1.5, 1.2  # the training runs must be met this much better, for fresh ones to pass
_SLIMMING = 0.9  # of the size, from one slimmer candidate to the next
_SLIMMED_SIZE, _MOST_GAIN = 48, 4  # such a candidate is refined up to that size, and within this factor of the goal
_CLIMB, _CLIMB_FALL = 1.3, 10  # a step up multiplies the size by at most that, and divides the singular values by this
_SMALL_SIZE = 12  # so few columns need no reserve
_HARDEST = 6  # runs. A candidate that fails at all mostly fails in one of them
_EMPHASIS = 4.0  # the weight of a validation run that joins the training runs
_QUICK_PLACES = 4  # at which stability is checked before a candidate is chosen
_RICHER, _RICHER_FALL = (
    12,
    1e3,
)  # likewise for a richer model: columns beyond one and a half times the size, and the fall
_FAILED = 1e3  # stands for any larger error, so that fewer failures count as better


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What is sought, and with how much work. A size is a number of columns in V."""

    size: int | None  # if None, the least that meets the tolerance
    tolerance: float
    largest_size: int
    training_runs: int
    validation_runs: int
    screened_signals: int  # among which a richer model picks half of the validation runs, as the hardest
    screened_size: int  # the largest for which it does
    resolution: float  # bisection ends when the size that passes is within this factor of one that fails
    reserve: float  # the share of columns that is added without screening, or after a failed validation
    refined_size: int  # up to it, a candidate may be refined


class Judged(NamedTuple):
    """A candidate with its error in each of some runs. Those that were not needed to reject it stay at 0."""

    candidate: Candidate
    errors: np.ndarray

    @property
    def worst(self) -> float:
        """The largest of the errors."""
        return float(self.errors.max())

    @property
    def score(self) -> float:
        """Close to the worst error, but less at the mercy of one run."""
        return float(np.linalg.norm(np.minimum(self.errors, _FAILED), 4))


class Search:
    """`run` does the work. `trials` counts the signals under which the reference has been simulated."""

    def __init__(self, family: Family, stability: StabilityCheck, settings: Settings, rng: np.random.Generator) -> None:
        self.family = family
        self.reference = family.reference
        self.stability = stability
        self.settings = settings
        self.rng = rng
        results = family.enrich(self.reference.draw(settings.training_runs, rng))
        if np.isfinite(results.outputs).all() and not family.importances().size:
            raise PbmorError(NOTHING_TO_REDUCE)
        self.training = self.reference.checked(results)
        self.trials = self.training.signals
        self.screened_runs = settings.screened_signals // results.sizes.shape[1]
        self.hardness = np.zeros(self.training.runs.size)  # the latest errors in all training runs

    def run(self) -> tuple[Candidate, float]:
        """Return a stable model, and its worst error in the training runs and in fresh ones."""
        settings, size = self.settings, None
        best, best_error = None, np.inf
        for _ in range(_ROUNDS):
            chosen = self._best_of_size(settings.size) if settings.size else self._least_that_passes(size)
            if chosen is None or not self.stability.allows(chosen.candidate.rom):
                self._train(self.family.enrich(self.reference.draw(_HARDEST, self.rng)))
                continue
            candidate, size = chosen.candidate, self._with_reserve(chosen.candidate.size)
            error, hardest = self._validated(chosen)
            if error <= (_FAILED if settings.size else settings.tolerance):
                return candidate, error
            is_stuck = chosen.worst > max(settings.tolerance, _LEAST_PROGRESS * best_error)
            if error < best_error:
                best, best_error = candidate, error
            if is_stuck:
                break
            self._train(self.family.enrich(hardest, _EMPHASIS))
        if best is None:
            raise PbmorError(
                "every reduced model is unstable, or blows up in some trial: "
                "try another order or seed, or check input_range and time_scale"
            )
        return best, best_error

    def slimmed(self, found: Candidate, error: float) -> tuple[Candidate, float]:
        """Take away columns for as long as refinement makes up for them, and return the least model that is valid."""
        tolerance, size, passing = self.settings.tolerance, found.size, []
        self.settings = replace(self.settings, screened_size=size, refined_size=_SLIMMED_SIZE)
        while (size := int(_SLIMMING * size)) and (
            one := self._passing(size, tolerance / _SLIM_MARGIN, {}, _MOST_GAIN)
        ):
            passing.append(one)
        for one in reversed(passing):
            if self.stability.allows(one.candidate.rom) and (slim_error := self._validated(one)[0]) <= tolerance:
                return one.candidate, slim_error
        return found, error

    def _least_that_passes(self, start: int | None) -> Judged | None:
        """Climb until a size meets the training runs, and bisect. If none does, return the most accurate candidate.

        The first round starts where the singular values suggest, and a later one above the size that has failed.
        """
        settings, importances = self.settings, self.family.importances()
        goal, largest = settings.tolerance / _MARGIN, min(settings.largest_size, 2 * len(importances))
        size, too_low = min(start or int((importances > goal).sum()), largest), (start or 1) - 1
        misses: dict[int, float] = {}
        while not (passing := self._passing(size, goal, misses)):
            if size == largest:
                found = (self._best_stable(self._ranked(size)) for size in sorted(misses, key=misses.__getitem__)[:3])
                return min(filter(None, found), key=lambda one: one.score, default=None)
            too_low, size = size, min(self._further(size, _CLIMB_FALL, int(_CLIMB * size) + 1), largest)
        while size > max(too_low + 1, settings.resolution * too_low):
            middle = max((too_low + size) // 2, int(size / _CLIMB))
            if smaller := self._passing(middle, goal, misses):
                passing, size = smaller, middle
            else:
                too_low = middle
        enough = min(self._with_reserve(size), largest) if size > settings.screened_size and not start else size
        return (self._passing(enough, goal, misses) if enough > size else None) or passing

    def _passing(self, size: int, goal: float, misses: dict[int, float], gain: float = 1.0) -> Judged | None:
        """Return a stable candidate of that size that meets the goal, if need be after a refinement.

        That is tried if it has to bring no more than stability and that gain. The least error goes into `misses`.
        """
        failing = []
        for judged in self._candidates(size, goal):
            if judged.worst <= goal and self.stability.allows(judged.candidate.rom, _QUICK_PLACES):
                return judged
            failing.append(judged)
        start = min(failing, key=lambda one: one.worst)
        misses[size] = start.worst
        if start.worst > gain * goal:
            return None
        refined = (self._judged(one, goal) for one in self._refined(start.candidate))
        return next((one for one in refined if one.worst <= goal and self.stability.allows(one.candidate.rom)), None)

    def _best_of_size(self, size: int) -> Judged | None:
        """Refine the best variant. The training runs are too few to tell its stages apart, so a richer model does."""
        judged = self._ranked(size)
        if judged and (refined := list(self._refined(judged[0].candidate))) and (richer := self._richer(size)):
            many = richer.results(self.reference.draw(self.screened_runs, self.rng))
            contenders = [Judged(one, many.errors(one.rom)) for one in [*refined, *(one.candidate for one in judged)]]
            best = self._best_stable(contenders)
            return best and self._judged(best.candidate)
        return self._best_stable(judged)

    def _validated(self, chosen: Judged) -> tuple[float, Runs]:
        """Return the worst error in the training runs and in fresh ones, and the hardest of those."""
        results = self._validation(chosen.candidate)
        errors = _noted(results.errors(chosen.candidate.rom), chosen.candidate, "fresh")
        return max(chosen.worst, float(errors.max())), results.runs.take(np.argsort(-errors, kind="stable")[:_HARDEST])

    def _validation(self, candidate: Candidate) -> Results:
        """Simulate the reference in fresh runs."""
        runs, order = self.reference.draw(self.settings.validation_runs, self.rng), candidate.rom.order
        if candidate.size <= self.settings.screened_size and (richer := self._richer(candidate.size)):
            stage(f"order {order}: looking for the hardest of {self.screened_runs} runs")
            many = richer.results(self.reference.draw(self.screened_runs, self.rng))
            hardest = np.argsort(-many.errors(candidate.rom), kind="stable")[: runs.size // 2]
            runs = runs.take(slice(len(hardest), None)).joined(many.runs.take(hardest))
        stage(f"order {order}: simulating {runs.size} fresh runs with {self.reference.system.order:,} states")
        results = self.reference.results(runs)
        self.trials += results.signals
        return results

    def _train(self, results: Results) -> None:
        results = results.take(np.flatnonzero(results.counts))
        self.training = self.training.joined(results)
        self.hardness = np.r_[self.hardness, np.full(results.runs.size, np.inf)]

    def _judged(self, candidate: Candidate, goal: float = np.inf) -> Judged:
        """The runs that were hardest last time come first. If they miss the goal, the others are skipped."""
        errors = np.zeros(len(self.hardness))
        for rows in np.split(np.argsort(-self.hardness, kind="stable"), [_HARDEST] if goal < np.inf else []):
            if rows.size and errors.max() <= goal:
                errors[rows] = self.training.take(rows).errors(candidate.rom)
        if errors.all() and errors.max() < 1:
            self.hardness = errors
        return Judged(candidate, _noted(errors, candidate, "training"))

    def _candidates(self, size: int, goal: float = np.inf) -> Iterator[Judged]:
        found = (self.family.candidate(variant, size) for variant in self.family.variants)
        return (self._judged(candidate, goal) for candidate in found if candidate)

    def _ranked(self, size: int) -> list[Judged]:
        return sorted(self._candidates(size), key=lambda one: one.score)

    def _best_stable(self, judged: list[Judged]) -> Judged | None:
        ranked = sorted(judged, key=lambda one: one.score)
        return next((one for one in ranked if self.stability.allows(one.candidate.rom)), None)

    def _refined(self, start: Candidate) -> Iterator[Candidate]:
        if start.size <= self.settings.refined_size and (richer := self._richer(start.size)):
            yield from self.family.refined(start, richer, self.stability, self.rng)

    def _richer(self, size: int) -> Reference | None:
        """Return a far more accurate candidate, which stands for the reference in runs by the hundred."""
        found = self._candidates(self._further(size, _RICHER_FALL, size + size // 2 + _RICHER), goal=0)
        best = min(found, key=lambda one: one.score, default=None)
        return best and self.reference._replace(system=best.candidate.rom)

    def _with_reserve(self, size: int) -> int:
        """Add columns for the hard runs that the search has not met, which a larger model is likelier to miss."""
        return size + int(self.settings.reserve * max(size - _SMALL_SIZE, 0))

    def _further(self, size: int, fall: float, at_most: int) -> int:
        """Return the size at which the singular values have fallen by that factor. Far beyond, they are only noise."""
        importances = self.family.importances()
        if size >= len(importances):
            return at_most
        return int(np.clip((importances > importances[size - 1] / fall).sum(), size + 1, at_most))


def _noted(errors: np.ndarray, candidate: Candidate, runs: str) -> np.ndarray:
    stage(f"order {candidate.rom.order}: worst error {errors.max():.2g} in {runs} runs")
    if np.isfinite(errors.max()):
        record("error", errors.max())
        record("order", candidate.rom.order)
    return errors
