"""Decide from a study's settings which model estimates its errors where the full model does not run."""

from collections.abc import Collection

from pbmor.io.files import naming
from pbmor.reduction.registry import method_named
from pbmor.study.config.options import checked_options
from pbmor.study.config.schema import Study
from pbmor.study.plan.layout import ReductionPlan, ReferencePlan
from pbmor.study.plan.outline import Outline

_TOLERANCE = 1e-3  # stands for a reduction that names neither an order nor a tolerance


def reference_plan(study: Study, reductions: Collection[ReductionPlan], outline: Outline) -> ReferencePlan | None:
    """Return None if the full model runs every sample, and so is the reference itself."""
    fixed = {"time_scale": study.horizon}
    if study.reference is not None:
        with naming("reference"):
            options = checked_options(method_named("auto").options, fixed | study.reference | {"estimate": True})
            outline.check_request("auto", options)
        return ReferencePlan(requests=[options])
    if study.sweep.check_every == 1 or study.sweep.samples == 1:
        return None
    if [(one.method, one.options.get("estimate", True)) for one in reductions] == [("auto", True)]:
        return ReferencePlan(requests=[])
    orders = [one.options["order"] for one in reductions if one.options.get("order")]
    tolerances = [one.options.get("tolerance") or _TOLERANCE for one in reductions if not one.options.get("order")]
    requests = [fixed | {"order": max(orders)}] if orders else []
    return ReferencePlan(requests=requests + ([fixed | {"tolerance": min(tolerances)}] if tolerances else []))
