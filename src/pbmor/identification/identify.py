"""From responses to a system, with a warning for whatever they leave in doubt."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pbmor.errors import warn
from pbmor.identification.doubts import doubts_about
from pbmor.identification.layout import Identified, Layout
from pbmor.identification.matched_poles import with_matched_poles
from pbmor.identification.passive import as_passive_ports
from pbmor.identification.request import Request
from pbmor.identification.responses import Responses
from pbmor.identification.shared_poles import with_shared_poles
from pbmor.system.polynomials import warn_of_bare_corners
from pbmor.system.ports.names import checked_names
from pbmor.system.system import System, input_labels, output_labels
from pbmor.threads import one_blas_thread

_POOR = 0.05  # an error that is warned of, if no tolerance says otherwise
_USUAL_BETWEEN_POINTS = 1e-3  # an error that needs no second way of joining them, likewise
_NOISES = 2  # times the error at the points, which a point that is left out may show from its noise alone


def identified(responses: Responses, request: Request, input_names: Any = None, output_names: Any = None) -> System:
    """See `pbmor.identify`."""
    outputs, inputs = responses.values.shape[2:]
    declared: dict[str, Any] = {
        "input_names": checked_names(input_names, inputs, "input_names"),
        "output_names": checked_names(output_names, outputs, "output_names"),
        "time_scale": responses.domain.samples[-1] if responses.are_steps else None,
    }
    layout = Layout.of(responses, is_symmetric=request.is_passive)
    if request.order:  # too few states for all responses then go to the large ones
        layout = layout.with_ports_as_given()
    with one_blas_thread():
        found = _best_fit(layout, request)
    system = System.of(**found.terms, parameters=request.space, **declared)
    for doubt in doubts_about(responses, found.fitted, found.at_rest[:, 0], may_jump=not request.is_passive):
        warn(doubt)
    for miss in _misses(found, request, system, layout):
        warn(miss)
    if request.points is not None:
        warn_of_bare_corners(request.space, request.points, found.left_out_error or 0, request.tolerance or _POOR)
    provenance = {
        "method": "identify",
        "estimated_error": _error(found),
        "held_out_error": found.held_out_error,
        "left_out_error": found.left_out_error,
        "tolerance_reached": request.tolerance and bool(_error(found) <= request.tolerance),
        "passive": request.is_passive or None,
        "ports": [[j, j] for j in range(system.inputs)] if request.is_passive else None,
    }
    return system.with_(provenance={key: value for key, value in provenance.items() if value is not None})


def _best_fit(layout: Layout, request: Request) -> Identified:
    if request.is_passive:
        return as_passive_ports(layout, request)
    found = with_shared_poles(layout, request)
    if not _strays(found, request.tolerance or _USUAL_BETWEEN_POINTS):
        return found
    has_feedthrough = any(M.any() for M in found.terms["D"].values())
    return min(found, with_matched_poles(layout, request, has_feedthrough=has_feedthrough) or found, key=_error)


def _error(found: Identified) -> float:
    return max(found.held_out_error, found.left_out_error or 0)


def _strays(found: Identified, tolerance: float) -> bool:
    """Return whether the error between the points exceeds both the tolerance and the error at them."""
    return (found.left_out_error or 0) > max(tolerance, _NOISES * found.held_out_error)


def _misses(found: Identified, request: Request, system: System, layout: Layout) -> Iterator[str]:
    if found.held_out_error > (request.tolerance or _POOR):
        aim = f"the tolerance {request.tolerance:g} was not reached" if request.tolerance else "the fit is poor"
        errors = layout.errors(found.fitted)
        _, i, j = np.unravel_index(errors.argmax(), errors.shape)
        where = f" in {output_labels(system)[i]} per {input_labels(system)[j]}" * (errors[0].size > 1)
        kind = "passive port" if request.is_passive else "stable linear system"
        remedy = "More states may lower it, unless the" if request.order else "More states do not lower it, so the"
        is_unlike_a_port = request.is_passive and layout.responses.are_steps and found.held_out_error > _POOR
        advice = ". A port's step rises from 0, so check the baseline and the sign of the step" * is_unlike_a_port
        yield (
            f"{aim}: the error{where} is {found.held_out_error:.2g} at order {system.order}. "
            f"{remedy} samples are noisy, too few, or not those of a {kind}{advice}"
        )
    elif (found.left_out_error or 0) > (request.tolerance or max(_POOR, _NOISES * found.held_out_error)):
        yield (
            f"at a point that is left out, the error is up to {found.left_out_error:.2g}. With all points it is "
            "likely to be less, but only further points can show that"
        )
