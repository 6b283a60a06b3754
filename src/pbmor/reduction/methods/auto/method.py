"""The method `auto`. docs/methods.md describes it."""

import functools
from typing import Any

import numpy as np

from pbmor.analysis.across_range import require_regular_mass
from pbmor.checks import checked_input_range, positive_number, whole_number
from pbmor.errors import warn
from pbmor.reduction.bases import Bases, Report
from pbmor.reduction.compression.stand_in import compressed_model, is_worth_compressing
from pbmor.reduction.method import Method, Options
from pbmor.reduction.methods.auto.effort import Effort
from pbmor.reduction.methods.auto.search import FINEST_TOLERANCE, Search
from pbmor.reduction.methods.auto.to_order import to_order
from pbmor.reduction.methods.auto.to_tolerance import to_tolerance
from pbmor.reduction.typical_inputs import typical_forcings
from pbmor.reduction.usage import Usage, usage_of
from pbmor.reduction.zero_poles import poles_to_keep, slow_poles
from pbmor.system.matrices import Matrices
from pbmor.system.system import System, input_labels
from pbmor.threads import one_blas_thread

_COMPRESSION_SHARE = 0.05  # of the tolerance, for the stand-in of a large model
_STAND_IN_SIZE = 3  # it has at least this many times the order that is asked for
_AIM_FOR_AN_ORDER = 1e-4  # sets how accurately the trials are simulated when no tolerance does


def automatic_bases(
    fom: System,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    input_range: Any = None,
    time_scale: float | None = None,
    typical_inputs: Any = None,
    max_order: int = 400,
    seed: int = 0,
) -> Bases:
    """See `pbmor.reduce`."""
    require_regular_mass(fom)
    target = max(tolerance or _AIM_FOR_AN_ORDER, FINEST_TOLERANCE)
    slow = slow_poles(fom)
    kept = poles_to_keep(slow, order or max_order)

    typical = typical_forcings(fom, typical_inputs, time_scale)

    def usage_for(model: System) -> Usage:
        fastest_rate = Matrices.at_centre(fom).fastest_rate
        return usage_of(model, input_range, time_scale, typical=typical, fastest_rate=fastest_rate)

    compressed = None
    if slow is not None and is_worth_compressing(fom):
        least_order = _STAND_IN_SIZE * (order or 0)
        accuracy = _COMPRESSION_SHARE * target
        compressed = compressed_model(fom, slow, usage_for, accuracy=accuracy, least_order=least_order, seed=seed)
    if compressed:
        model, usage = compressed.model, compressed.usage
        kept = kept and kept.within(model, compressed.Q)
        target = max(target - compressed.error, target / 2, compressed.error)
    else:
        model, usage = fom, usage_for(fom)
    if typical and (idle := [input_labels(fom)[j] for j in np.flatnonzero(~usage.bounds.any(axis=1))]):
        warn(f"typical_inputs leave {', '.join(idle)} at zero, and the result holds only then: give an input_range")
    del slow  # its factorisation may be large

    with one_blas_thread():
        search = Search(model, usage, kept, target, Effort.of(model, order, is_stand_in=compressed is not None), seed)
        best, error = to_order(search, min(order, model.order)) if order else to_tolerance(search, max_order)
    V, W = search.lifted(best.V), search.lifted(best.W)
    report: Report = {
        "trials": search.trials.cases.size,
        "projection": best.projection,
        "poles_at_zero": kept and kept.zeros,
        **usage.report(),
    }
    if compressed:
        V, W = compressed.Q @ V, compressed.Q @ W
        error += compressed.error
        report |= compressed.report()
    report["estimated_error"] = error
    bases = Bases.leading(V, W, order, report).warned_if_below(order)
    if tolerance is not None:
        report["tolerance_reached"] = error <= tolerance
        if error > tolerance:
            hint = "" if time_scale or fom.time_scale else "; declaring a time_scale narrows the trials"
            warn(
                f"the tolerance {tolerance:g} was not reached: "
                f"the best error is {error:.2g}, at order {best.rom.order}{hint}"
            )
    return bases


def _check(fom: System, options: Options) -> None:
    checked_input_range(options["input_range"], fom.inputs)
    typical_forcings(fom, options["typical_inputs"], options["time_scale"])


METHOD = Method(
    run=automatic_bases,
    option_checks={
        "time_scale": positive_number,
        "max_order": whole_number,
        "seed": functools.partial(whole_number, least=0),
    },
    check=_check,
    one_blas_thread=True,
)
