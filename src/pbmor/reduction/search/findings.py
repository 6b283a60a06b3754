"""What the search tells the user about its result: the largest errors that it has met, and the run with the worst."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.reduction.bases import Report
from pbmor.reduction.search.evaluator import Evaluator
from pbmor.reduction.search.validation import Validation
from pbmor.reduction.trials.reference import Reference, Results
from pbmor.reduction.trials.regime import TIMES
from pbmor.reduction.trials.replay import Replay
from pbmor.system.system import System


class _Finding(NamedTuple):
    """The errors in some runs."""

    error: float  # as the search counts it
    worst_run: Replay
    relative: float
    peaks: np.ndarray  # (user's outputs,)


def findings(found: Validation, evaluator: Evaluator, given: System, lost: float) -> Report:
    """Tell the relative error and the peaks apart, which the search takes together. `lost` is the surrogate's error."""
    reference = evaluator.reference
    demands = reference.regime.demands
    groups = filter(None, (evaluator.training, *evaluator.fine, found.fresh, found.quick))
    counting = (results.take(np.flatnonzero(results.counts)) for results in groups)
    each = [_in_trials(found.candidate.rom, results, reference) for results in counting if results.trials.size]
    each += _at_peaks(found, evaluator)
    lost_relative = lost * np.nan_to_num(demands.relative, posinf=0)
    report: Report = {
        "estimated_error": math.hypot(max(one.relative for one in each), lost_relative),
        "worst_run": max(each, key=lambda one: one.error).worst_run.arguments(given),
    }
    if demands.peaks is not None:
        peaks = np.hypot(np.max([one.peaks for one in each], axis=0), lost * np.nan_to_num(demands.peaks, posinf=0))
        report |= {"estimated_peak_error": peaks.max(), "estimated_peak_errors": peaks if len(peaks) > 1 else None}
    return report


def _in_trials(model: System, results: Results, reference: Reference) -> _Finding:
    regime = reference.regime
    trials = results.trials
    outputs = results.outputs_of(model)
    errors = results.errors_by_signal(outputs)
    worst_run = Replay.of_trial(trials, *map(int, np.unravel_index(errors.argmax(), errors.shape)))
    if regime.demands.peaks is None:
        return _Finding(errors.max(), worst_run, relative=errors.max(), peaks=np.empty(0))
    plain = reference._replace(regime=regime._replace(demands=regime.demands._replace(relative=1.0, peaks=None)))
    relative = plain.results(trials, lambda _: results.outputs).errors_of(outputs)
    relative = relative.max(initial=0, where=~regime.is_brief(trials.schedule.horizons))
    gaps = reference.users_outputs(trials, outputs) - reference.users_outputs(trials, results.outputs)
    return _Finding(errors.max(), worst_run, relative, peaks=np.abs(gaps).max(axis=(0, 1, 2)))


def _at_peaks(found: Validation, evaluator: Evaluator) -> Iterator[_Finding]:
    search = evaluator.peak_search
    for peak in (*evaluator.peaks, *found.peaks):
        assert search
        gaps = search.gaps(found.candidate.rom, peak)
        edges, levels = search.worst.run(gaps, peak.course)
        worst_run = Replay.of_levels(peak.course.point, edges, levels, np.linspace(0, edges[-1], TIMES))
        peaks = search.worst.peaks(gaps, peak.course)
        yield _Finding(np.nanmax(peaks / search.worst.allowed), worst_run, relative=0.0, peaks=peaks)
