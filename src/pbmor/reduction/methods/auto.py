"""The method `auto`, which docs/methods.md describes."""

import functools
import math
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from pbmor.analysis.operating_point.steady_state import require_steady_states
from pbmor.analysis.stability.across_range import require_regular_mass
from pbmor.checks import checked_input_range, positive_number, truth_value, whole_number
from pbmor.errors import PbmorError, warn
from pbmor.reduction.bases import Bases, Report
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.choice import Request, Start, start_for
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.method import Method, Options
from pbmor.reduction.search.judge import Judge
from pbmor.reduction.search.loop import Search, Settings
from pbmor.reduction.search.richer import beyond_surrogate, richer_candidates
from pbmor.reduction.trials.demands import Demands, checked_peaks
from pbmor.reduction.trials.runs import has_many_ports, has_one_setting
from pbmor.reduction.trials.typical_inputs import typical_forcings
from pbmor.reduction.trials.usage import Usage, usage_of
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System, input_labels, is_bilinear, port_count, real_input_count
from pbmor.threads import one_blas_thread

Effort = Literal["normal", "thorough"]

_FINEST_TOLERANCE = 1e-8  # the runs' own simulations cannot confirm less
_AIM_FOR_AN_ORDER = 1e-5  # sets the accuracy of simulations when no tolerance does
_MAX_ORDER, _ORDER_PER_PORT = 400, 8  # by default, the search stops at the larger
_QUICK_ORDER = 100  # of a reference, up to which it gets more runs


def automatic_bases(
    fom: System,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    peak_error: Any = None,
    steady_state: bool = False,
    passive: bool = False,
    effort: Effort = "normal",
    input_range: Any = None,
    time_scale: float | None = None,
    typical_inputs: Any = None,
    max_order: int | None = None,
    estimate: bool = True,
    seed: int = 0,
) -> Bases:
    """See `pbmor.reduce`. The model comes with its `input_range` declared."""
    if not fom.is_second_order:
        require_regular_mass(fom)
    typical, rate = typical_forcings(fom, typical_inputs, time_scale), Matrices.at_centre(fom).fastest_rate
    demands, goal = Demands.of(tolerance, checked_peaks(peak_error, fom), at_rest=steady_state)
    if steady_state and is_bilinear(fom):
        require_steady_states(fom)

    def usage_for(model: System) -> Usage:
        return usage_of(model, time_scale, typical=typical, fastest_rate=rate, demands=demands)

    max_order = max_order or max(_MAX_ORDER, _ORDER_PER_PORT * port_count(fom))
    request = Request(order, max(goal or _AIM_FOR_AN_ORDER, _FINEST_TOLERANCE), max_order, usage_for, passive)
    start = start_for(fom, request, rng := np.random.default_rng(seed))
    reference, surrogate = start.family.reference, start.surrogate
    with one_blas_thread():
        originals = [surrogate.model, fom] if surrogate else [fom]
        stability = StabilityCheck(originals, reference.usage, start.kept.columns, rng)
        search = Search(start.family, stability, _settings(start, request), rng)
        best, error = search.run()
        if effort == "thorough" and goal and error <= search.settings.tolerance:
            best, error = search.slimmed(best, error)
        lost = surrogate.error if surrogate else 0.0
        errors = _estimates(search.judge, best, error, lost)
        report: Report = {"trials": search.judge.trials, "no_surrogate": start.no_surrogate}
        richer = _richer(fom, start, search, best) if estimate else ()

    report |= best.report | reference.usage.report() | (surrogate.report() if surrogate else {})
    report |= errors | {"tolerance_reached": None if goal is None else math.hypot(error, lost) <= goal}
    _warn_of_limits(fom, best, reference.usage)
    if report["tolerance_reached"] is False:
        _warn_of_miss(report, tolerance, peak_error)
    bases = replace(_lifted(fom, start, best), report=report, richer=richer)
    return bases.warned_if_below(order, states_per_column=1 + fom.is_second_order)


def _richer(fom: System, start: Start, search: Search, result: Candidate) -> tuple[Bases, ...]:
    if start.parent and start.surrogate:
        found = beyond_surrogate(start.parent, start.surrogate.model.order)
        start = Start(start.parent)  # they are in the full model's states already
    else:
        found = richer_candidates(search, result)
    return tuple(_lifted(fom, start, one) for one in {one.size: one for one in found}.values())


def _lifted(fom: System, start: Start, candidate: Candidate) -> Bases:
    """Return the candidate's bases in the states of the full model."""
    V, W, rules = candidate.V, candidate.W, candidate.rules
    if surrogate := start.surrogate:
        V, W, rules = surrogate.basis @ V, surrogate.basis @ W, surrogate.lifted(rules)
    if is_bilinear(fom):  # else they are orthonormal already, and their blocks of zeros must stay
        V, W = np.linalg.qr(V)[0], np.linalg.qr(W)[0]
    return Bases(V, W, kept=candidate.kept or start.kept, rules=rules)


def _settings(start: Start, request: Request) -> Settings:
    """The work follows from sizes alone, never from a clock, so that a seed gives one model."""
    system, usage, _ = start.family.reference
    states_per_column = 1 + system.is_second_order
    lost = start.surrogate.error if start.surrogate else 0.0
    normal = Settings(
        size=request.order and request.order // states_per_column,
        tolerance=math.sqrt(max(request.tolerance**2 - lost**2, lost**2)),
        largest_size=max(1, request.max_order // states_per_column),
        training_runs=max(64 if system.order <= _QUICK_ORDER else 32, 2 * len(usage.typical)),
        validation_runs=32,
        screened_signals=768,
        screened_size=48,
        resolution=1.1,
        reserve=0.25,
        refined_size=16,
    )
    if system.pointwise and start.surrogate:  # it is as quick as a richer model, so many runs replace screening
        normal = replace(
            normal, training_runs=256, validation_runs=128, screened_signals=256, screened_size=0, reserve=0
        )
    elif not is_bilinear(system):  # its simulations are dear
        training_runs = max(24, 2 * len(usage.typical))
        normal = replace(
            normal, training_runs=training_runs, validation_runs=16, screened_signals=256, screened_size=np.inf
        )
    elif has_many_ports(system):  # each run is dear, and has many chances to be hard
        training_runs = max(24, 2 * len(usage.typical))
        normal = replace(normal, training_runs=training_runs, validation_runs=12)
    if request.order:
        return replace(normal, refined_size=64)
    if has_one_setting(system):  # then balancing is nearly the best, and runs differ less
        return replace(normal, screened_size=0, resolution=1.0, reserve=0, refined_size=0)
    return normal


def _estimates(judge: Judge, best: Candidate, error: float, lost: float) -> Report:
    """Tell the relative error and the peaks apart, which the search takes together. `lost` is the surrogate's error."""
    reference, demands = judge.reference, judge.reference.usage.demands
    if demands.peaks is None:
        return {"estimated_error": math.hypot(error, lost)}
    results = judge.training.joined(judge.latest.take(np.flatnonzero(judge.latest.counts)))
    runs, count = results.runs, len(demands.peaks)
    outputs = runs.outputs(best.rom, results.accuracy, results.sizes)
    gaps = reference.real_outputs(runs, outputs, count) - reference.real_outputs(runs, results.outputs, count)
    peaks = np.hypot(np.abs(gaps).max(axis=(0, 1, 2)), lost * np.nan_to_num(demands.peaks, posinf=0))
    relative = reference._replace(usage=reference.usage._replace(demands=Demands(at_rest=demands.at_rest)))
    errors = relative.results(runs, lambda _: results.outputs).errors_of(outputs)
    error = errors[~reference.usage.is_brief(runs.schedule.horizons)].max()
    return {
        "estimated_error": math.hypot(error, lost * demands.relative if demands.relative < np.inf else 0),
        "estimated_peak_error": peaks.max(),
        "estimated_peak_errors": peaks if count > 1 else None,
    }


def _warn_of_miss(report: Report, tolerance: float | None, peak_error: object) -> None:
    asked = [f"the tolerance {tolerance:g}"] if tolerance else []
    found = f"the best error is {report['estimated_error']:.2g}"
    if peak_error is not None:
        asked.append("the peak_error")
        found += f", with a peak of {report['estimated_peak_error']:.2g}"
    hint = "; declaring a time_scale narrows the trials" * ("time_scale" in (report["assumed"] or ()))
    warn(f"{' or '.join(asked)} was not reached: {found}{hint}")


def _warn_of_limits(fom: System, best: Candidate, usage: Usage) -> None:
    is_idle = ~usage.bounds[: real_input_count(fom)].any(axis=1)
    if usage.typical and (idle := [input_labels(fom)[j] for j in np.flatnonzero(is_idle)]):
        warn(f"typical_inputs leave {', '.join(idle)} at zero, and the result holds only then: give an input_range")
    if "input_range" in usage.assumed and fom.H.terms and not best.rom.H.terms:
        warn(f"the result has no H, since the trials assumed that {usage.assumed['input_range']}: give an input_range")


def _check(fom: System, options: Options) -> None:
    checked_input_range(options["input_range"], fom.inputs)
    typical_forcings(fom, options["typical_inputs"], options["time_scale"])
    checked_peaks(options["peak_error"], fom)
    if not isinstance(effort := options["effort"], str) or effort not in get_args(Effort):
        raise PbmorError(f"effort is 'normal' or 'thorough', not {effort!r:.80}")


METHOD = Method(
    run=automatic_bases,
    option_checks={
        "time_scale": positive_number,
        "max_order": whole_number,
        "steady_state": truth_value,
        "passive": truth_value,
        "estimate": truth_value,
        "seed": functools.partial(whole_number, least=0),
    },
    check=_check,
    one_blas_thread=True,
    simulates=True,
    keeps_structure=True,
    takes_H=True,
)
