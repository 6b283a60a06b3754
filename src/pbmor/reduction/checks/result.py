"""The checks that every reduced model passes before the user gets it. Each returns what `provenance` says of it."""

import numpy as np

from pbmor.analysis.stability.across_range import RangeStability, range_stability
from pbmor.analysis.stability.passivity import Port, why_not_passive
from pbmor.analysis.stability.verdict import Verdict, stability_of
from pbmor.errors import PbmorError, SingularError, warn
from pbmor.forms.prepare import Purpose, prepare
from pbmor.reduction.bases import Report
from pbmor.system.input_range import described
from pbmor.system.system import System


def stability_report(fom: System, rom: System) -> Report:
    """Check the reduced model across its ranges, and warn unless it is stable."""
    try:
        found = range_stability(rom)
    except SingularError:
        raise SingularError("W'EV is singular: choose other shifts or samples, or a Galerkin projection") from None
    verdict, pole, _ = found.worst
    if verdict is not Verdict.STABLE:
        _warn_of_instability(fom, rom, found)
    return {
        "stability": verdict.value,
        "stable": verdict is Verdict.STABLE,
        "unstable_share": found.unstable_share,
    } | ({} if np.isnan(pole) else {"rightmost_pole": pole.real})


def passivity_report(fom: System, rom: System, ports: list[Port], stability: str) -> Report:
    """The result is checked at more points than a large model can be, and shows what its rounding has hidden."""
    problem = why_not_passive(rom, ports, like=fom) or (stability == Verdict.UNSTABLE and "it is unstable")
    if problem:
        raise PbmorError(
            f"the result is not passive: {problem}. Either the full model is not, or its constraints depend on "
            "parameters or inputs: then give those states a small mass"
        )
    return {"passive": True}


def _warn_of_instability(fom: System, rom: System, found: RangeStability) -> None:
    where = described(prepare(rom, Purpose.ANALYSIS).system, found.point, found.u)
    if found.worst.verdict is Verdict.UNKNOWN:
        warn(f"the reduced model's stability ({where}) is {found.worst.describe()}")
        return
    prepared = prepare(fom, Purpose.ANALYSIS).system
    u = None if found.u is None else prepared.dependent_inputs.filled(found.point, found.u[: fom.inputs])
    full = stability_of(prepared, found.point, u)
    if rom.pointwise and full.verdict is Verdict.UNSTABLE:  # its start is no steady state, so that may be harmless
        return
    about = ", linearised at its start," if rom.pointwise else ", linearised at x = 0," * rom.has("H")
    inherited = {
        Verdict.STABLE: "the full model is stable there",
        Verdict.UNKNOWN: "whether the full model is stable there is not known",
        Verdict.UNSTABLE: f"the full model is also unstable there, with a pole at {full.pole:.4g}",
    }
    share = found.unstable_share
    extent = f"on {share:.0%} of the parameter range" if share else "under a constant input within input_range"
    warn(
        f"the reduced model{about} is unstable {extent}, with a pole at {found.worst.pole:.4g} ({where}); "
        + inherited[full.verdict]
    )
