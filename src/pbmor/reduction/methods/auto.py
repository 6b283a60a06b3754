"""The method `auto`, which docs/methods.md describes."""

import functools
import math
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from pbmor.analysis.operating_point.steady_state import require_steady_states
from pbmor.analysis.stability.across_range import require_regular_mass
from pbmor.checks import checked_input_range, truth_value, whole_number
from pbmor.errors import PbmorError, warn
from pbmor.forms.form import Form
from pbmor.reduction.bases import Bases, Report
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.choice import Request, start_for
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.method import Method, Options
from pbmor.reduction.search.findings import findings
from pbmor.reduction.search.loop import Search
from pbmor.reduction.search.richer import richer_bases
from pbmor.reduction.search.settings import settings_for
from pbmor.reduction.target import Target
from pbmor.reduction.trials.demands import Demands, checked_peaks
from pbmor.reduction.trials.regime import Regime, regime_of
from pbmor.reduction.trials.trials import port_count
from pbmor.reduction.trials.typical_inputs import TypicalInputs, checked_typical_inputs
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System, input_labels
from pbmor.system.time_scales import TimeScaleLike, checked_time_scale
from pbmor.threads import one_blas_thread

Effort = Literal["normal", "thorough"]

_FINEST_TOLERANCE = 1e-8  # the trials' own simulations cannot confirm less
_AIM_FOR_AN_ORDER = 1e-5  # sets the accuracy of simulations when no tolerance does
# By default, the search stops at the larger.
_MAX_ORDER = 400
_ORDER_PER_PORT = 8


def automatic_bases(
    target: Target,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    peak_error: Any = None,
    steady_state: bool = False,
    passive: bool = False,
    effort: Effort = "normal",
    input_range: Any = None,
    time_scale: TimeScaleLike | None = None,
    typical_inputs: Any = None,
    max_order: int | None = None,
    estimate: bool = True,
    seed: int = 0,
) -> Bases:
    """See `pbmor.reduce`. The target has taken in `passive` and `input_range` already."""
    fom = target.system
    if not fom.is_second_order:
        require_regular_mass(fom)
    typical = _typical(target.given, target.form, typical_inputs, time_scale)
    rate = Matrices.at_centre(fom).fastest_rate
    peaks = checked_peaks(peak_error, target.given)
    demands, goal = Demands.of(target.form, tolerance, peaks, steady_state=steady_state)
    if steady_state and not fom.is_nonlinear:
        require_steady_states(fom)

    def regime_for(model: System) -> Regime:
        return regime_of(
            model,
            typical.time_scale,
            typical=typical.coarse,
            fine_typical=typical.fine,
            fastest_rate=rate,
            demands=demands,
        )

    max_order = max_order or max(_MAX_ORDER, _ORDER_PER_PORT * port_count(fom, demands))
    request = Request(order, max(goal or _AIM_FOR_AN_ORDER, _FINEST_TOLERANCE), max_order, demands, regime_for)
    rng = np.random.default_rng(seed)
    start = start_for(target, request, rng)
    reference = start.family.reference
    surrogate = start.surrogate
    with one_blas_thread():
        originals = [surrogate.model, fom] if surrogate else [fom]
        stability = StabilityCheck(originals, reference.regime, start.kept.columns, rng)
        search = Search(start.family, stability, settings_for(start, request), rng)
        found, error = search.run()
        if effort == "thorough" and goal and error <= search.settings.tolerance:
            found, error = search.slimmed(found, error)
        search.record_orders()
        lost = surrogate.error if surrogate else 0.0
        errors = findings(found, search.evaluator, target.given, lost)
        report: Report = {"trials": search.evaluator.simulated_signals, "no_surrogate": start.no_surrogate}
        richer = richer_bases(start, search, found) if estimate else ()

    best = found.candidate
    report |= best.report | reference.regime.report() | (surrogate.report() if surrogate else {})
    report |= errors | {"tolerance_reached": None if goal is None else math.hypot(error, lost) <= goal}
    _warn_of_limits(fom, best, reference.regime)
    if report["tolerance_reached"] is False:
        _warn_of_miss(report, tolerance, peak_error)
    bases = replace(start.lifted(best), report=report, richer=richer)
    return bases.warned_if_below(order, states_per_column=fom.states_per_coordinate)


def _typical(fom: System, form: Form, typical_inputs: object, time_scale: TimeScaleLike | None) -> TypicalInputs:
    declared = fom.time_scale if time_scale is None else time_scale
    return checked_typical_inputs(fom, form, typical_inputs, None if declared is None else checked_time_scale(declared))


def _warn_of_miss(report: Report, tolerance: float | None, peak_error: object) -> None:
    asked = [f"the tolerance {tolerance:g}"] if tolerance else []
    found = f"the best error is {report['estimated_error']:.2g}"
    if peak_error is not None:
        asked.append("the peak_error")
        found += f", with a peak of {report['estimated_peak_error']:.2g}"
    hint = "; declaring a time_scale narrows the trials" * ("time_scale" in (report["assumed"] or ()))
    warn(f"{' or '.join(asked)} was not reached: {found}{hint}")


def _warn_of_limits(fom: System, best: Candidate, regime: Regime) -> None:
    is_idle = ~regime.bounds[: fom.free_inputs].any(axis=1)
    idle = [input_labels(fom)[j] for j in np.flatnonzero(is_idle)]
    if regime.typical and idle:
        warn(f"typical_inputs leave {', '.join(idle)} at zero, and the result holds only then: give an input_range")
    if "input_range" in regime.assumed and fom.has("H") and not best.rom.has("H"):
        warn(f"the result has no H, since the trials assumed that {regime.assumed['input_range']}: give an input_range")


def _check(fom: System, options: Options) -> None:
    checked_input_range(options["input_range"], fom.inputs)
    _typical(fom, Form(fom), options["typical_inputs"], options["time_scale"])
    checked_peaks(options["peak_error"], fom)
    effort = options["effort"]
    if not isinstance(effort, str) or effort not in get_args(Effort):
        raise PbmorError(f"effort is 'normal' or 'thorough', not {effort!r:.80}")


METHOD = Method(
    run=automatic_bases,
    option_checks={
        "time_scale": checked_time_scale,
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
    refuses={},
)
