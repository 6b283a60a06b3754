"""Look for the runs in which a candidate does worst, and confirm them on the reference."""

from typing import NamedTuple

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.peaks.search import Peak
from pbmor.reduction.search.climb import climbed
from pbmor.reduction.search.evaluator import HARDEST, Evaluator, noted
from pbmor.reduction.search.settings import Settings
from pbmor.reduction.trials.reference import Reference, Results, hardest_first
from pbmor.reduction.trials.trials import Trials, held, random_points
from pbmor.system.parameters import Points
from pbmor.system.system import System

_EMPHASIS = 4.0  # the weight of a validation trial that joins the training trials
_QUICK_CHOICES = 6  # for each quick trial that the reference is simulated in
_GUIDING_ORDER = 100  # a reference up to this order guides the search for peaks itself
_EXACT_ORDER = 1000  # and up to this one it confirms them. Its matrices are taken as dense
_CONFIRMED_PEAKS = 3
_HORIZON_PER_LAG = 4  # of a trial that is to teach the family about the errors at some lag


class Validation(NamedTuple):
    """What was found for one candidate."""

    candidate: Candidate
    fresh: Results
    errors: np.ndarray  # in those
    quick: Results | None
    quick_errors: np.ndarray
    peaks: list[Peak]
    peak_errors: np.ndarray

    @property
    def worst(self) -> float:
        """The largest of all errors."""
        return float(np.r_[self.errors, self.quick_errors, self.peak_errors].max())


def validated(candidate: Candidate, evaluator: Evaluator, settings: Settings) -> Validation:
    """Simulate fresh trials. If the candidate is small enough, half of them are the hardest that a climb finds."""
    reference = evaluator.reference
    rng = evaluator.rng
    rom = candidate.rom
    trials = reference.draw(settings.validation_trials, rng)
    richer = None
    if candidate.size <= settings.climbing_size:
        stage(f"order {rom.order}: looking for the hardest trials")
        richer = evaluator.stand_in(candidate)
        hardest = climbed(rom, richer, evaluator.climbing_trials, rng)
        hardest = hardest.take(slice(trials.size // 2))
        trials = trials.take(slice(hardest.size, None)).joined(hardest)
    peaks = _hardest_peaks(candidate, evaluator)
    if peaks and reference.system.is_nonlinear:  # those of its linear part only suggest inputs
        trials = trials.joined(_replayed(rom, peaks, evaluator))
        peaks = []

    stage(f"order {rom.order}: simulating {trials.size} fresh trials with {reference.system.order:,} states")
    fresh = evaluator.simulated(trials)
    errors = fresh.errors(rom)
    quick = None
    if reference.regime.has_quick_trials:
        stage(f"order {rom.order}: simulating quick pulses with {reference.system.order:,} states")
        hard_points = trials.schedule.points[hardest_first(errors)]
        quick = evaluator.simulated(_quick_trials(rom, hard_points, settings.quick_trials, richer, evaluator))
    found = Validation(
        candidate=candidate,
        fresh=fresh,
        errors=errors,
        quick=quick,
        quick_errors=quick.errors(rom) if quick else np.empty(0),
        peaks=peaks,
        peak_errors=evaluator.peak_errors(rom, peaks),
    )
    noted(np.array([found.worst]), candidate, "fresh")
    return found


def train_on(found: Validation, evaluator: Evaluator, goal: float) -> None:
    """Add what has missed the goal to the training trials."""
    if found.errors.max() > goal:
        evaluator.train(found.fresh.trials.take(hardest_first(found.errors)[:HARDEST]), _EMPHASIS)
    if found.quick and found.quick_errors.max() > goal:
        evaluator.train(found.quick.trials.take(np.flatnonzero(found.quick_errors > goal)), _EMPHASIS)
    missed = [peak for peak, error in zip(found.peaks, found.peak_errors, strict=True) if error > goal]
    evaluator.peaks += missed
    if missed:
        evaluator.train(_teaching(found.candidate.rom, missed[0], evaluator), _EMPHASIS)


def _quick_trials(
    model: System, hard_points: Points, count: int, richer: Reference | None, evaluator: Evaluator
) -> Trials:
    """Half lie at the points where other trials were hardest. A richer model picks the worst out of many."""
    drawn = count * (_QUICK_CHOICES if richer else 1)
    points = hard_points[: drawn // 2]
    points = np.vstack([points, random_points(model, drawn - len(points), evaluator.rng)])
    trials = evaluator.reference.draw_quick(points, evaluator.rng)
    if not richer:
        return trials
    errors = richer.results(trials).errors(model)
    return trials.take(hardest_first(errors)[:count])


def _hardest_peaks(candidate: Candidate, evaluator: Evaluator) -> list[Peak]:
    search = evaluator.peak_search
    if not search:
        return []
    stage(f"order {candidate.rom.order}: looking for the inputs with the largest peak error")
    truth = guide = evaluator.reference.system
    if truth.order > (_GUIDING_ORDER if search.dimension else _EXACT_ORDER):
        guide = evaluator.richer(candidate.size).system
    if truth.order > _EXACT_ORDER:
        truth = guide
    peaks = (search.peak(truth, course) for course in search.hardest(candidate.rom, guide)[:_CONFIRMED_PEAKS])
    return [peak for peak in peaks if peak]


def _replayed(model: System, peaks: list[Peak], evaluator: Evaluator) -> Trials:
    """Return the runs that reach those peaks, as trials."""
    search = evaluator.peak_search
    assert search
    forcings = []
    for peak in peaks:
        edges, levels = search.worst.run(search.gaps(model, peak), peak.course)
        forcings.append(held(np.linspace(0, edges[-1], evaluator.training.trials.times), edges, levels))
    points = np.array([peak.course.point for peak in peaks])
    return Trials.under(evaluator.reference.system, points, np.array(forcings))


def _teaching(model: System, peak: Peak, evaluator: Evaluator) -> Trials:
    """Return trials at the peak's point, on the time scales on which its error builds up."""
    search = evaluator.peak_search
    assert search
    regime = evaluator.reference.regime
    lags = search.worst.telling_lags(search.gaps(model, peak), peak.course, HARDEST)
    horizons = np.clip(_HORIZON_PER_LAG * lags, regime.briefest, regime.longest)
    points = np.tile(peak.course.point, (HARDEST, 1))
    return evaluator.reference.draw_like(evaluator.training.trials, points, horizons, evaluator.rng)
