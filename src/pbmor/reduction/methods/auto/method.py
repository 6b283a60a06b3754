"""The method `auto`. docs/methods.md describes it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pbmor.analysis.across_range import require_regular_mass
from pbmor.checks import checked_input_range, positive_number, whole_number
from pbmor.errors import warn
from pbmor.reduction.bases import Bases
from pbmor.reduction.method import Method, Options
from pbmor.reduction.methods.auto.effort import Effort
from pbmor.reduction.methods.auto.search import FINEST_TOLERANCE, Search
from pbmor.reduction.methods.auto.start import Request, first_order_start, mechanical_start
from pbmor.reduction.methods.auto.to_order import to_order
from pbmor.reduction.methods.auto.to_tolerance import to_tolerance
from pbmor.reduction.methods.auto.trajectories.goals import by_trajectories
from pbmor.reduction.typical_inputs import typical_forcings
from pbmor.reduction.usage import Usage, usage_of
from pbmor.system.matrices import Matrices
from pbmor.system.system import System, input_labels
from pbmor.threads import one_blas_thread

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
    if not fom.is_second_order:
        require_regular_mass(fom)
    target = max(tolerance or _AIM_FOR_AN_ORDER, FINEST_TOLERANCE)
    typical = typical_forcings(fom, typical_inputs, time_scale)

    def usage_for(model: System) -> Usage:
        fastest_rate = Matrices.at_centre(fom).fastest_rate
        return usage_of(model, input_range, time_scale, typical=typical, fastest_rate=fastest_rate)

    find = _from_trajectories if fom.H.terms else _from_responses
    bases, usage = find(fom, usage_for, Request(order, max_order, target, seed))
    if typical and (idle := [input_labels(fom)[j] for j in np.flatnonzero(~usage.bounds.any(axis=1))]):
        warn(f"typical_inputs leave {', '.join(idle)} at zero, and the result holds only then: give an input_range")
    states_per_column, error = 1 + fom.is_second_order, bases.report["estimated_error"]
    if tolerance is not None:
        bases.report["tolerance_reached"] = error <= tolerance
        if error > tolerance:
            hint = "" if time_scale or fom.time_scale else "; declaring a time_scale narrows the trials"
            warn(
                f"the tolerance {tolerance:g} was not reached: "
                f"the best error is {error:.2g}, at order {states_per_column * bases.V.shape[1]}{hint}"
            )
    return bases.warned_if_below(order, states_per_column)


def _from_responses(fom: System, usage_for: Callable[[System], Usage], request: Request) -> tuple[Bases, Usage]:
    start = mechanical_start if fom.is_second_order else first_order_start
    pool, target, compressed, report = start(fom, usage_for, request)
    order, model = request.order, pool.fom
    with one_blas_thread():
        search = Search(pool, target, Effort.of(model, order, is_stand_in=compressed is not None))
        best, error = to_order(search, min(order, model.order)) if order else to_tolerance(search, request.max_order)
    V, W = pool.lifted(best.V), pool.lifted(best.W)
    report |= {"trials": search.trials.cases.size, "projection": best.projection, **pool.usage.report()}
    if compressed:
        V, W = compressed.Q @ V, compressed.Q @ W
        error += compressed.error
        report |= compressed.report()
    return Bases.leading(V, W, order, report | {"estimated_error": error}), pool.usage


def _from_trajectories(fom: System, usage_for: Callable[[System], Usage], request: Request) -> tuple[Bases, Usage]:
    usage = usage_for(fom)
    best, error, trials = by_trajectories(fom, usage, request)
    report = {
        "trials": trials,
        "projection": "galerkin",
        "states_by_group": best.counts,
        **usage.report(),
    }
    if fom.marks.relaxed:
        report["states_without_mass"] = int(best.V[fom.marks.relaxed.states].any(axis=0).sum())
    if "input_range" in usage.assumed and not best.rom.H.terms:
        warn(f"the result has no H, since the trials assumed that {usage.assumed['input_range']}: give an input_range")
    return Bases(V=best.V, W=best.V, report=report | {"estimated_error": error}), usage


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
    simulates=True,
    keeps_structure=True,
    takes_H=True,
)
