"""A projected quadratic system can blow up although its poles are stable. Only simulations show that."""

import numpy as np

from pbmor.analysis.scaling import well_scaled
from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Report
from pbmor.reduction.trials import draw_cases, simulated_outputs
from pbmor.reduction.usage import Usage, usage_of
from pbmor.simulation.cases import Cases
from pbmor.system.elimination import regular_form
from pbmor.system.offsets import at_rest, has_offsets
from pbmor.system.system import System

TRIALS = 512  # only the reduced model is simulated, and only roughly
_ACCURACY = 0.01
_ASKED_TRIALS = 4  # of those that blow up, in which the full model is simulated too


def blowing_up(rom: System, usage: Usage, rng: np.random.Generator) -> Cases:
    """Of random trials across the ranges of the parameters and the inputs."""
    stage(f"looking for blow-up in {TRIALS} trials")
    cases = draw_cases(rom, usage, TRIALS, rng)
    return cases.take(np.flatnonzero(_fails(rom, cases)))


def blow_up_report(fom: System, rom: System) -> tuple[Report, str | None]:
    """For a method that has run no trials. With a sentence for the user if any blows up."""
    fom, rom = regular_form(fom), regular_form(rom)
    if has_offsets(fom) or has_offsets(rom):
        fom, rom = at_rest(fom), at_rest(rom)
    fom = well_scaled(fom)
    failed = blowing_up(rom, usage_of(fom, None, None), np.random.default_rng(0))
    report = {"blow_up_share": failed.size / TRIALS}
    if not failed.size:
        return report, None
    is_inherited = _fails(fom, failed.take(slice(_ASKED_TRIALS))).all()
    cause = "so does the full model" if is_inherited else "the full model does not, and the method 'auto' avoids it"
    where = fom.parameters.describe(failed.points[0]) + " in the first" * bool(fom.parameters)
    return (
        report,
        f"the reduced model blows up in {failed.size} of {TRIALS} random trials ({where}); {cause}",
    )


def _fails(system: System, cases: Cases) -> np.ndarray:
    return np.isnan(simulated_outputs(system, cases, _ACCURACY, is_stepped=False)).any(axis=(1, 2))
