"""The one search, for every kind of model: choose a candidate, validate it in fresh trials, train on misses, repeat."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.checks.stability import QUICK_CHECKS, StabilityCheck
from pbmor.reduction.families.family import Candidate, Family
from pbmor.reduction.history import record
from pbmor.reduction.search.climb import climbed
from pbmor.reduction.search.evaluator import FAILED, HARDEST, Evaluated, Evaluator
from pbmor.reduction.search.settings import Settings
from pbmor.reduction.search.stable_part import stable_part
from pbmor.reduction.search.validation import Validation, train_on, validated

_ROUNDS = 8
_TIGHTENING = 1.25  # of the margin, for each failed validation after the first. Else the rounds might never catch up
_LEAST_PROGRESS = 0.7  # a round that misses the training trials must lower the error to this share
_CLIMB = 1.3  # the most by which one step multiplies the size
_CLIMB_FALL = 10  # and the most by which it divides the singular values
_RESOLUTION = 1.03  # bisection ends when the size that passes is within this factor of one that fails
_SLIMMING = 0.9  # the share of the size that a slimmer candidate keeps
_SLIM_MARGIN = 1.05  # its margin
_SLIMMED_SIZE = 48  # it is refined up to this size
_MOST_GAIN = 4  # and only if it is within this factor of the goal


class Search:
    """`run` finds a model, and `slimmed` spends more time on a smaller one."""

    def __init__(self, family: Family, stability: StabilityCheck, settings: Settings, rng: np.random.Generator) -> None:
        self.family = family
        self.stability = stability
        self.settings = settings
        self.rng = rng
        self.evaluator = Evaluator(family, settings, rng)
        self.misses: dict[int, float] = {}  # the least error of each size that has failed
        self._tried: dict[int, float] = {}  # likewise of every size, by its order

    def run(self) -> tuple[Validation, float]:
        """Return the validation of a stable model, and its worst error in the training trials and in fresh ones."""
        settings = self.settings
        least = None
        best = None
        best_error = np.inf
        for failures in range(_ROUNDS):
            goal = settings.tolerance / (settings.margin * _TIGHTENING ** max(failures - 1, 0))
            chosen = self._best_of_size(settings.size) if settings.size else self._least_that_passes(goal, least)
            if chosen is None or not self.stability.allows(chosen.candidate.rom):
                self.evaluator.train(self.family.reference.draw(HARDEST, self.rng))
                continue
            found, error = self._validated(chosen)
            if error <= (FAILED if settings.size else settings.tolerance):
                _record_best(found, error)
                return found, error
            is_stuck = chosen.worst > max(settings.tolerance, _LEAST_PROGRESS * best_error)
            if error < best_error:
                best = found
                best_error = error
                _record_best(found, error)
            if is_stuck:
                break
            least = chosen.candidate.size
            train_on(found, self.evaluator, FAILED if settings.size else goal)
        if best is None:
            raise PbmorError(
                "every reduced model is unstable, or blows up in some trial: "
                "try another order or seed, or check input_range and time_scale"
            )
        return best, best_error

    def slimmed(self, found: Validation, error: float) -> tuple[Validation, float]:
        """Take away columns for as long as refinement makes up for them, and return the least model that is valid."""
        size = found.candidate.size
        goal = self.settings.tolerance / _SLIM_MARGIN
        passing = []
        self.settings = replace(self.settings, climbing_size=size, refined_size=_SLIMMED_SIZE)
        while size > 1:
            size = min(round(_SLIMMING * size), size - 1)
            slimmer = self._passing(size, goal, _MOST_GAIN)
            if not slimmer:
                break
            passing.append(slimmer)
        for one in reversed(passing):
            if self.stability.allows(one.candidate.rom):
                its_validation, its_error = self._validated(one)
                if its_error <= self.settings.tolerance:
                    _record_best(its_validation, its_error)
                    return its_validation, its_error
        return found, error

    def record_orders(self) -> None:
        """Add the orders that were tried to the history, from the lowest up, each with its error in training."""
        for order, error in sorted(self._tried.items()):
            if np.isfinite(error):
                record("tried_order", order)
                record("tried_error", error)

    def _least_that_passes(self, goal: float, least: int | None) -> Evaluated | None:
        """Climb until a size meets the training trials, and bisect. If none does, return the most accurate candidate.

        Without a least size, the climb starts where the singular values suggest.
        """
        settings = self.settings
        importances = self.family.importances()
        largest = min(settings.largest_size, 2 * len(importances))
        size = min(least or max(1, int((importances > goal).sum())), largest)
        too_low = (least or 1) - 1
        while not (passing := self._passing(size, goal)):
            if size == largest:
                sizes = sorted(self.misses, key=self.misses.__getitem__)[:3]
                variants = [one for size in sizes for one in self.evaluator.variants(size)]
                return self._best_stable([*variants, *self._stable_parts(variants)])
            too_low = size
            size = min(self.evaluator.further(size, _CLIMB_FALL, int(_CLIMB * size) + 1), largest)
        while size > max(too_low + 1, _RESOLUTION * too_low):
            middle = max((too_low + size) // 2, int(size / _CLIMB))
            smaller = self._passing(middle, goal)
            if smaller:
                passing = smaller
                size = middle
            else:
                too_low = middle
        return passing

    def _passing(self, size: int, goal: float, gain: float = 1.0) -> Evaluated | None:
        """Return a stable candidate of that size that meets the goal.

        A refinement is tried if it has to bring no more than stability, and that gain.
        """
        failing = []
        for one in self.evaluator.variants(size, goal):
            order = one.candidate.rom.order
            self._tried[order] = min(one.worst, self._tried.get(order, np.inf))
            if one.worst <= goal and self.stability.allows(one.candidate.rom, QUICK_CHECKS):
                return one
            failing.append(one)
        for one in self._stable_parts([one for one in failing if one.worst <= goal], goal):
            if one.worst <= goal and self.stability.allows(one.candidate.rom):
                return one
        start = min(failing, key=lambda one: one.worst)
        self.misses[size] = start.worst
        if start.worst > gain * goal:
            return None
        refined = (self.evaluator.in_training(one, goal) for one in self._refined(start.candidate))
        return next((one for one in refined if one.worst <= goal and self.stability.allows(one.candidate.rom)), None)

    def _best_of_size(self, size: int) -> Evaluated | None:
        """Refine the best variant. The training trials are too few to tell its stages apart, so a richer model does."""
        evaluated = sorted(self.evaluator.variants(size), key=lambda one: one.rank)
        refined = list(self._refined(evaluated[0].candidate))
        if not refined:
            return self._best_stable(evaluated)
        richer = self.evaluator.richer(size)
        many = richer.results(climbed(refined[-1].rom, richer, self.evaluator.climbing_trials, self.rng))
        stages = [Evaluated(one, many.errors(one.rom)) for one in refined]
        unrefined = [Evaluated(one.candidate, many.errors(one.candidate.rom)) for one in evaluated]
        for one in (unrefined[0], *stages):
            record("refinement_error", one.worst)
        best = self._best_stable([*stages, *unrefined])
        return best and self.evaluator.in_training(best.candidate)

    def _validated(self, chosen: Evaluated) -> tuple[Validation, float]:
        """Return the validation, and the worst error there and in the training trials."""
        found = validated(chosen.candidate, self.evaluator, self.settings)
        return found, max(chosen.worst, found.worst)

    def _best_stable(self, evaluated: Iterable[Evaluated]) -> Evaluated | None:
        ranked = sorted(evaluated, key=lambda one: one.rank)
        return next((one for one in ranked if self.stability.allows(one.candidate.rom)), None)

    def _stable_parts(self, evaluated: list[Evaluated], goal: float = np.inf) -> Iterator[Evaluated]:
        parts = (stable_part(one.candidate, self.stability) for one in evaluated)
        return (self.evaluator.in_training(part, goal) for part in parts if part)

    def _refined(self, start: Candidate) -> Iterator[Candidate]:
        if start.size <= self.settings.refined_size:
            yield from self.family.refined(start, self.evaluator.richer(start.size), self.stability, self.rng)


def _record_best(found: Validation, error: float) -> None:
    """Add the best model so far to the history, which therefore ends with the result."""
    record("error", error)
    record("order", found.candidate.rom.order)
