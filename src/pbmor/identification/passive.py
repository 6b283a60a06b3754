"""A system whose inputs and outputs are passive ports. Its poles move with any parameters."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pbmor.identification.domains import AT_REST
from pbmor.identification.foster_sums import FosterSum
from pbmor.identification.layout import Identified, Layout
from pbmor.identification.order_search import polished, searched
from pbmor.identification.request import Request
from pbmor.progress.tasks import doing
from pbmor.system.parameters import ParameterSpace, Points
from pbmor.system.polynomials import Polynomials, scattered_fit

_MOST_POLYNOMIALS = 10
_MOST_DEGREE = 3


def as_passive_ports(layout: Layout, request: Request) -> Identified:
    """Each state's mass is its time constant, which an exponential keeps positive, and C is B'."""
    layout = layout.with_points_alike()
    data = layout.data(has_feedthrough=False)
    to_ports = np.sqrt(layout.points[0]) * layout.outputs
    if request.points is None:
        fit, error = searched(FosterSum.none(data, np.ones((1, 1))), request.tolerance, request.order)
        B = fit.roots[0] * to_ports
        terms: dict[str, Any] = {"E": np.diag(1 / fit.rates[0]), "A": -np.eye(fit.order), "B": B, "C": B.T}
        return _identified(terms, fit, layout, error)

    across = scattered_fit(request.space, request.points, layout.evened(layout.responses.rows))
    polynomials = _polynomials(across.polynomials.space, request.points)  # on the scales that it has chosen
    design = polynomials.at(polynomials.space.to_unit_cube(request.points))
    fit, error = searched(FosterSum.none(data, design), request.tolerance, request.order)
    states = np.eye(fit.order)
    E = polynomials.exponentials(zip(-fit.weights[..., 0].T, map(np.diag, states), strict=True))
    B_terms = dict(zip(polynomials.each(), fit.weights[..., 1:] * to_ports, strict=True))
    terms = {"E": E, "A": -states, "B": B_terms, "C": {theta: M.T for theta, M in B_terms.items()}}
    predicted = layout.as_rows(np.dstack([_predicted(fit, point, kept) for point, kept in enumerate(across.is_kept)]))
    return _identified(terms, fit, layout, error, layout.left_out_error(predicted, across.is_judged))


def _identified(
    terms: dict[str, Any], fit: FosterSum, layout: Layout, held_out_error: float, left_out_error: float | None = None
) -> Identified:
    fitted = layout.as_rows(fit.response(fit.data.domain))
    at_rest = layout.as_rows(fit.response(AT_REST))
    return Identified(terms, fitted, at_rest, held_out_error, left_out_error)


def _polynomials(space: ParameterSpace, points: Points) -> Polynomials:
    """Return those of the highest total degree that leaves a point to spare, and a value of each parameter."""
    most = min(len(points) - 1, _MOST_POLYNOMIALS)
    highest = min(_MOST_DEGREE, *(len(set(values)) - 2 for values in points.T))
    degrees = [k for k in range(2, highest + 1) if math.comb(k + len(space), k) <= most]
    return Polynomials.of_total_degree(space, max(degrees, default=1))


def _predicted(fit: FosterSum, point: int, is_kept: np.ndarray) -> np.ndarray:
    """Return the values at that point of a fit to those that are kept."""
    doing(f"fitting without point {point + 1} of {len(fit.design)}")
    each = fit.data.at_each_of(len(fit.design))
    others = fit.data._replace(values=np.dstack([each[k].values for k in np.flatnonzero(is_kept)]))
    refitted = polished(replace(fit, data=others, design=fit.design[is_kept]))
    return replace(refitted, design=fit.design[[point]]).response(fit.data.domain)
