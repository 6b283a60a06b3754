"""The method `auto`. docs/methods.md describes it."""

import functools
from typing import Any

from pbmor.analysis.across_range import require_regular_mass
from pbmor.checks import checked_input_range, positive_number, whole_number
from pbmor.errors import warn
from pbmor.reduction.bases import Bases, Report
from pbmor.reduction.method import Method
from pbmor.reduction.methods.auto.search import Search
from pbmor.reduction.methods.auto.to_order import to_order
from pbmor.reduction.methods.auto.to_tolerance import to_tolerance
from pbmor.reduction.usage import usage_of
from pbmor.reduction.zero_poles import poles_to_keep
from pbmor.system.system import System

FINEST_TOLERANCE = 1e-8  # the trials' own simulations cannot confirm less
_AIM_FOR_AN_ORDER = 1e-4  # sets how accurately the trials are simulated when no tolerance does


def automatic_bases(
    fom: System,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    input_range: Any = None,
    time_scale: float | None = None,
    max_order: int = 400,
    seed: int = 0,
) -> Bases:
    """See `pbmor.reduce`."""
    require_regular_mass(fom)
    usage = usage_of(fom, input_range, time_scale)
    kept = poles_to_keep(fom, order or max_order)
    search = Search(fom, usage, kept, max(tolerance or _AIM_FOR_AN_ORDER, FINEST_TOLERANCE), seed)
    best, error = to_order(search, order) if order else to_tolerance(search, max_order)
    report: Report = {
        "estimated_error": error,
        "trials": search.trials.cases.size,
        "projection": best.projection,
        "poles_at_zero": kept and kept.zeros,
        **usage.report(),
    }
    bases = Bases.leading(search.lifted(best.V), search.lifted(best.W), order, report)
    if tolerance is not None:
        report["tolerance_reached"] = error <= tolerance
        if error > tolerance:
            hint = "" if time_scale or fom.time_scale else "; declaring a time_scale narrows the trials"
            warn(
                f"the tolerance {tolerance:g} was not reached: "
                f"the best error is {error:.2g}, at order {best.rom.order}{hint}"
            )
    return bases


METHOD = Method(
    run=automatic_bases,
    option_checks={
        "time_scale": positive_number,
        "max_order": whole_number,
        "seed": functools.partial(whole_number, least=0),
    },
    check=lambda fom, options: checked_input_range(options["input_range"], fom.inputs),
    one_blas_thread=True,
)
