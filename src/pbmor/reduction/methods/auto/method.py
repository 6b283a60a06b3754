"""The method `auto`. docs/methods.md describes it."""

from typing import Any

from threadpoolctl import threadpool_limits

from pbmor.analysis.across_range import require_regular_mass
from pbmor.errors import warn
from pbmor.reduction.bases import Bases
from pbmor.reduction.methods.auto.search import Search
from pbmor.reduction.methods.auto.to_order import to_order
from pbmor.reduction.methods.auto.to_tolerance import to_tolerance
from pbmor.system.bilinear import BilinearSystem

FINEST_TOLERANCE = 1e-8


def automatic_bases(
    fom: BilinearSystem,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    input_range: Any = None,
    time_scale: float | None = None,
    max_order: int = 400,
    seed: int = 0,
) -> Bases:
    require_regular_mass(fom)
    # Threaded BLAS rounds differently with the number of cores, and the search would amplify that.
    with threadpool_limits(1):
        search = Search(fom, input_range, time_scale, max(tolerance or 1e-4, FINEST_TOLERANCE), seed)
        best, error = to_order(search, order) if order else to_tolerance(search, max_order)
        report: dict[str, Any] = {
            "estimated_error": error,
            "trials": search.trials.cases.size,
            "projection": best.projection,
            "horizons": search.usage.horizons[[0, -1]],
            "input_range": search.usage.input_range(search.usage.horizons[0]),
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
