"""Evaluate a family's candidates: in the training trials, in fresh ones, and against a richer model in hundreds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import NOTHING_TO_REDUCE
from pbmor.reduction.families.family import Candidate, Family
from pbmor.reduction.history import record
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.trials import Trials

FAILED = 1e3  # stands for any larger error, so that fewer failures count as better
HARDEST = 6  # trials. A candidate that fails at all mostly fails in one of them
_OUT_OF_PHASE = 10  # the largest error that a lost phase explains
_RICHER_COLUMNS = 12  # that a richer model has beyond one and a half times the size, at most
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

    def __init__(self, family: Family, training_trials: int, screened_signals: int, rng: np.random.Generator) -> None:
        """Train the family."""
        self.family = family
        self.reference = family.reference
        self.rng = rng
        results = family.enrich(self.reference.draw(training_trials, rng))
        if np.isfinite(results.outputs).all() and not family.importances().size:
            raise PbmorError(NOTHING_TO_REDUCE)
        self.training = self.reference.checked(results)
        self.latest = self.training  # the fresh trials of the latest validation
        self.simulated_signals = self.training.signals
        self.screened_trials = screened_signals // results.sizes.shape[1]
        self.hardness = np.zeros(self.training.trials.size)  # the latest errors in all training trials

    def train(self, trials: Trials, weight: float = 1.0) -> None:
        """Keep the trials for training, and add their snapshots to the family."""
        results = self.family.enrich(trials, weight)
        self.training = self.training.joined(results.take(np.flatnonzero(results.counts)))
        self.hardness = np.r_[self.hardness, np.full(results.counts.sum(), np.inf)]

    def in_training(self, candidate: Candidate, goal: float = np.inf) -> Evaluated:
        """Simulate the hardest training trials, and the others too unless those have missed the goal."""
        errors = np.zeros(len(self.hardness))
        for rows in np.split(np.argsort(-self.hardness, kind="stable"), [HARDEST] if goal < np.inf else []):
            if rows.size and errors.max() <= goal:
                errors[rows] = self.training.take(rows).errors(candidate.rom)
        if errors.all() and errors.max() < 1:
            self.hardness = errors
        return Evaluated(candidate, _noted(errors, candidate, "training"))

    def variants(self, size: int, goal: float = np.inf) -> Iterator[Evaluated]:
        """Evaluate the family's candidates of that size, one at a time."""
        return (self.in_training(self.family.candidate(variant, size), goal) for variant in self.family.variants)

    def in_fresh_trials(self, candidate: Candidate, count: int, *, screens: bool) -> tuple[float, Trials]:
        """Return the worst error against the reference, and the hardest of the trials.

        The worst errors are rare. So with screening, half of the trials are the hardest of many.
        """
        trials = self.reference.draw(count, self.rng)
        order = candidate.rom.order
        if screens:
            stage(f"order {order}: looking for the hardest of {self.screened_trials} trials")
            many = self.many_results(candidate.size)
            hardest = _hardest(many.trials, many.errors(candidate.rom), trials.size // 2)
            trials = trials.take(slice(hardest.size, None)).joined(hardest)
        stage(f"order {order}: simulating {trials.size} fresh trials with {self.reference.system.order:,} states")
        results = self.reference.results(trials)
        self.simulated_signals = self.simulated_signals + results.signals
        self.latest = results
        errors = _noted(results.errors(candidate.rom), candidate, "fresh")
        return float(errors.max()), _hardest(trials, errors, HARDEST)

    def richer(self, size: int) -> Reference:
        """Return a far more accurate candidate, which stands for the reference in trials by the hundred."""
        larger = self.further(size, _RICHER_FALL, size + size // 2 + _RICHER_COLUMNS)
        best = min(self.variants(larger, goal=0), key=lambda one: one.score)
        return self.reference._replace(system=best.candidate.rom)

    def many_results(self, size: int) -> Results:
        """Return the results of a richer model in many fresh trials."""
        return self.richer(size).results(self.reference.draw(self.screened_trials, self.rng))

    def further(self, size: int, fall: float, at_most: int) -> int:
        """Return the larger size at which the singular values have fallen by that factor."""
        importances = self.family.importances()
        if size >= len(importances):
            return at_most
        return int(np.clip((importances > importances[size - 1] / fall).sum(), size + 1, at_most))


def _hardest(trials: Trials, errors: np.ndarray, count: int) -> Trials:
    return trials.take(np.argsort(-errors, kind="stable")[:count])


def _noted(errors: np.ndarray, candidate: Candidate, trials: str) -> np.ndarray:
    stage(f"order {candidate.rom.order}: worst error {errors.max():.2g} in {trials} trials")
    if np.isfinite(errors.max()):
        record("error", errors.max())
        record("order", candidate.rom.order)
    return errors
