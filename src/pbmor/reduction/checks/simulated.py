"""Checks by simulation, for the result of a method that has run none."""

import numpy as np

from pbmor.forms.constraints.elimination import regular_form
from pbmor.forms.offsets import at_rest, has_offsets
from pbmor.forms.products import bilinear_form
from pbmor.forms.units.scaling import well_scaled
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Report
from pbmor.reduction.trials.reference import Reference
from pbmor.reduction.trials.runs import Runs
from pbmor.reduction.trials.usage import usage_of
from pbmor.system.system import System

_ESTIMATE_RUNS, _ESTIMATE_ACCURACY = 32, 1e-5
_BLOW_UP_RUNS, _BLOW_UP_ACCURACY = 512, 0.01  # only the reduced model is simulated, and only roughly
_ASKED_RUNS = 4  # of those that blow up, in which the full model is simulated too


def error_estimate(fom: System, rom: System) -> Report:
    """Return the worst error in random runs, and what was assumed for them."""
    reference, rom, runs = _comparison(fom, rom, _ESTIMATE_RUNS)
    errors, assumed = reference.checked(reference.results(runs)).errors(rom), reference.usage.assumed
    return {"estimated_error": float(errors.max())} | ({"assumed": assumed} if assumed else {})


def blow_up_report(fom: System, rom: System) -> tuple[Report, str | None]:
    """Look for blow-up, which stable poles do not rule out with H. Return a sentence for the user if there is any."""
    stage(f"looking for blow-up in {_BLOW_UP_RUNS} trials")
    reference, rom, runs = _comparison(fom, rom, _BLOW_UP_RUNS)
    failed = runs.take(np.flatnonzero(_fails(rom, runs)))
    report = {"blow_up_share": failed.size / runs.size}
    if not failed.size:
        return report, None
    is_inherited = _fails(reference.system, failed.take(slice(_ASKED_RUNS))).all()
    cause = "so does the full model" if is_inherited else "the full model does not, and the method 'auto' avoids it"
    where = fom.parameters.describe(failed.schedule.points[0]) + " in the first" * bool(fom.parameters)
    return report, f"the reduced model blows up in {failed.size} of {runs.size} random trials ({where}); {cause}"


def _comparison(fom: System, rom: System, count: int) -> tuple[Reference, System, Runs]:
    """Return both models at rest and in good units, and runs that are simulated accurately."""
    fom, rom = (regular_form(bilinear_form(one)) for one in (fom, rom))
    if has_offsets(fom) or has_offsets(rom):
        fom, rom = at_rest(fom), at_rest(rom)
    fom = well_scaled(fom)
    reference = Reference(fom, usage_of(fom, None), _ESTIMATE_ACCURACY)
    return (
        reference,
        well_scaled(rom),
        Runs.drawn(fom, reference.usage, count, np.random.default_rng(0), is_stepped=False),
    )


def _fails(system: System, runs: Runs) -> np.ndarray:
    return np.isnan(runs.outputs(system, _BLOW_UP_ACCURACY)).any(axis=(1, 2, 3))
