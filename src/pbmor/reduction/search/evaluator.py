"""Evaluate a family's candidates in the training trials, and choose richer ones to compare them with."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import NOTHING_TO_REDUCE
from pbmor.reduction.families.family import Candidate, Family
from pbmor.reduction.peaks.search import Peak, PeakSearch
from pbmor.reduction.search.settings import Settings
from pbmor.reduction.trials.reference import Reference, Results, hardest_first
from pbmor.reduction.trials.trials import Trials, random_points, work_per_step
from pbmor.system.system import System

FAILED = 1e3  # stands for any larger error, so that fewer failures count as better
HARDEST = 6  # trials. A candidate that fails at all mostly fails in one of them
_OUT_OF_PHASE = 10  # the largest error that a lost phase explains
_QUICK_WEIGHT = 0.5  # of the first quick trials together, against the ordinary ones
_RICHER_COLUMNS = 12  # that a richer model has beyond one and a half times the size, at most
_RICHER_WORK = 3  # of a step, over that of the candidate
_RICHER_FALL = 1e3  # of the singular values, at most. Far beyond, they are only noise


class Evaluated(NamedTuple):
    """A candidate with its error in each of some trials. Those that were not needed to reject it stay at 0."""

    candidate: Candidate
    errors: np.ndarray

    @property
    def worst(self) -> float:
        """The largest of the errors."""
        return float(self.errors.max())

    @property
    def score(self) -> float:
        """Close to the worst error, but less at the mercy of one trial."""
        return float(np.linalg.norm(np.minimum(self.errors, FAILED), 4))

    @property
    def rank(self) -> tuple[int, float]:
        """The lower, the better. Errors a little above 1 only say that a phase is lost, so they all rank alike."""
        return (0, self.score) if self.worst <= 1 else (1, 0.0 if self.worst < _OUT_OF_PHASE else self.score)


class Evaluator:
    """It holds the training trials.

    `simulated_signals` counts those that the reference has been simulated under.
    """

    def __init__(self, family: Family, settings: Settings, rng: np.random.Generator) -> None:
        """Train the family."""
        self.family = family
        self.reference = family.reference
        self.rng = rng
        results = family.enrich(self.reference.draw(settings.training_trials, rng))
        if np.isfinite(results.outputs).all() and not family.importances().size:
            raise PbmorError(NOTHING_TO_REDUCE)
        self.training = self.reference.checked(results)
        self.simulated_signals = self.training.signals
        self.climbing_trials = settings.climbing_signals // results.sizes.shape[1]
        self.hardness = np.zeros(self.training.trials.size)  # the latest errors in all training trials
        self.fine: list[Results] = []  # trials with more times than the others: the user's own runs, and quick ones
        system, regime, _ = self.reference
        if regime.fine_typical:
            stage(f"simulating the typical inputs with {system.order:,} states")
            self.fine.append(self.simulated(Trials.typical(system, regime, rng)))
        if regime.has_quick_trials:
            points = random_points(system, settings.quick_trials, rng)
            weight = _QUICK_WEIGHT * settings.training_trials / len(points)
            self.train(self.reference.draw_quick(points, rng), weight)
        self.peak_search = None if regime.demands.peaks is None else PeakSearch(system, regime)
        self.peaks: list[Peak] = []  # on which some candidate has failed

    def train(self, trials: Trials, weight: float = 1.0) -> None:
        """Keep the trials for training, and add their snapshots to the family."""
        results = self.family.enrich(trials, weight)
        results = results.take(np.flatnonzero(results.counts))
        if trials.times == self.training.trials.times:
            self.training = self.training.joined(results)
            self.hardness = np.r_[self.hardness, np.full(results.trials.size, np.inf)]
        elif results.trials.size:
            self.fine.append(results)

    def simulated(self, trials: Trials) -> Results:
        """Return the results of the reference, which are counted."""
        results = self.reference.results(trials)
        self.simulated_signals += results.signals
        return results

    def in_training(self, candidate: Candidate, goal: float = np.inf) -> Evaluated:
        """Take the peaks, the hardest training trials, the others and the fine ones, until one misses the goal."""
        others = self.peak_errors(candidate.rom, self.peaks)
        errors = np.zeros(len(self.hardness))
        for rows in np.split(hardest_first(self.hardness), [HARDEST] if goal < np.inf else []):
            if rows.size and np.r_[errors, others].max() <= goal:
                errors[rows] = self.training.take(rows).errors(candidate.rom)
        if errors.all() and errors.max() < 1:
            self.hardness = errors
        errors = np.r_[errors, others]
        for results in self.fine:
            if errors.max() <= goal:
                errors = np.r_[errors, results.errors(candidate.rom)]
        return Evaluated(candidate, noted(errors, candidate, "training"))

    def peak_errors(self, model: System, peaks: list[Peak]) -> np.ndarray:
        """Return the model's error on the course of each peak."""
        return np.array([self.peak_search.error(model, peak) for peak in peaks] if self.peak_search else [])

    def variants(self, size: int, goal: float = np.inf) -> Iterator[Evaluated]:
        """Evaluate the family's candidates of that size, one at a time."""
        return (self.in_training(self.family.candidate(variant, size), goal) for variant in self.family.variants)

    def richer(self, size: int) -> Reference:
        """Return a far more accurate candidate, which stands for the reference in trials by the hundred."""
        larger = self.further(size, _RICHER_FALL, size + size // 2 + _RICHER_COLUMNS)
        best = min(self.variants(larger, goal=0), key=lambda one: one.score)
        return self.reference._replace(system=best.candidate.rom)

    def stand_in(self, candidate: Candidate) -> Reference:
        """Return a richer model, or the reference if that is as quick to simulate, as a sparse one may be."""
        system = self.reference.system
        is_smooth = not system.is_second_order  # a structure's quick modes cost many more steps
        if system.is_nonlinear and is_smooth and work_per_step(system) < _RICHER_WORK * work_per_step(candidate.rom):
            return self.reference
        return self.richer(candidate.size)

    def further(self, size: int, fall: float, at_most: int) -> int:
        """Return the larger size at which the singular values have fallen by that factor."""
        importances = self.family.importances()
        if size >= len(importances):
            return at_most
        return int(np.clip((importances > importances[size - 1] / fall).sum(), size + 1, at_most))


def noted(errors: np.ndarray, candidate: Candidate, trials: str) -> np.ndarray:
    """Show the worst of the errors in that kind of trials, and return them all."""
    stage(f"order {candidate.rom.order}: worst error {errors.max():.2g} in {trials} trials")
    return errors
