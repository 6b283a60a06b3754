"""Checks by simulation, for the result of a method that has run none."""

import numpy as np

from pbmor.errors import warn
from pbmor.forms.offsets import with_constant_input
from pbmor.forms.prepare import Purpose, prepare
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Report
from pbmor.reduction.trials.demands import Demands
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.regime import regime_of
from pbmor.reduction.trials.trials import Trials
from pbmor.system.system import System

_ESTIMATE_TRIALS = 32
_ESTIMATE_ACCURACY = 1e-5
_BLOW_UP_TRIALS = 512  # only the reduced model is simulated in all of them
_BLOW_UP_ACCURACY = 0.01
_ASKED_TRIALS = 4  # of those that blow up, in which the full model is simulated too


def error_estimate(fom: System, rom: System) -> Report:
    """Return the worst error in random trials, and what was assumed for them."""
    reference, rom, trials = _comparison(fom, rom, _ESTIMATE_TRIALS)
    errors = reference.checked(reference.results(trials)).errors(rom)
    assumed = reference.regime.assumed
    return {"estimated_error": float(errors.max())} | ({"assumed": assumed} if assumed else {})


def blow_up_report(fom: System, rom: System) -> Report:
    """Look for blow-up, which stable poles do not rule out with H. Warn if there is any."""
    stage(f"looking for blow-up in {_BLOW_UP_TRIALS} trials")
    reference, rom, trials = _comparison(fom, rom, _BLOW_UP_TRIALS)
    failed = trials.take(np.flatnonzero(_fails(rom, trials)))
    report = {"blow_up_share": failed.size / trials.size}
    if not failed.size:
        return report
    is_inherited = _fails(reference.system, failed.take(slice(_ASKED_TRIALS))).all()
    cause = "so does the full model" if is_inherited else "the full model does not, and the method 'auto' avoids it"
    where = fom.parameters.describe(failed.schedule.points[0]) + " in the first" * bool(fom.parameters)
    warn(f"the reduced model blows up in {failed.size} of {trials.size} random trials ({where}); {cause}")
    return report


def _comparison(fom: System, rom: System, count: int) -> tuple[Reference, System, Trials]:
    """Return both models as the trials take them, and trials that are simulated accurately."""
    form = prepare(fom, Purpose.COMPARISON)
    full = form.system
    reduced = prepare(rom, Purpose.COMPARISON).system
    if full.inputs != reduced.inputs:  # the offsets of one have vanished
        full, reduced = (
            one if one.dependent_inputs.constants else with_constant_input(one).system for one in (full, reduced)
        )
    reference = Reference(full, regime_of(full, None, demands=Demands(form)), _ESTIMATE_ACCURACY)
    return reference, reduced, Trials.drawn(full, reference.regime, count, np.random.default_rng(0), is_stepped=False)


def _fails(system: System, trials: Trials) -> np.ndarray:
    return np.isnan(trials.outputs(system, _BLOW_UP_ACCURACY)).any(axis=(1, 2, 3))
