"""A system whose poles are the same at all points, if there are any. Only the residues then vary."""

import numpy as np

from pbmor.identification.denominators import best_quotients
from pbmor.identification.domains import AT_REST
from pbmor.identification.layout import Identified, Layout
from pbmor.identification.modes import Modes
from pbmor.identification.order_search import EXACT, Found, polished, searched
from pbmor.identification.request import Request
from pbmor.identification.sizes import errors_of, sizes_of
from pbmor.identification.vector_fitting import start_for
from pbmor.system.polynomials import scattered_fit

_NEGLIGIBLE = 1.02  # times the misfit. If the fit without D is no worse, it has none


def with_shared_poles(layout: Layout, request: Request) -> Identified:
    """The points count as further outputs, and quotients of polynomials then join what those have in C and D."""
    domain = layout.responses.domain
    data = layout.data(has_feedthrough=domain.feedthrough() is not None)
    start = start_for(domain)
    fit, error = _without_needless_D(searched(Modes.none(data), request.tolerance, request.order, start), request)
    fitted = layout.as_rows(fit.response(domain))
    at_rest = layout.as_rows(fit.response(AT_REST))
    A, B, C = fit.realisation()
    terms: dict[str, object] = dict([layout.as_matrix("A", A), layout.as_matrix("B", B)])
    count = len(layout.points)
    at_points = dict(
        layout.as_matrix(name, M.reshape(count, -1, M.shape[1]) * layout.points[:, None, None])
        for name, M in (("C", C), ("D", fit.D))
    )
    if request.points is None:
        return Identified(terms | {name: M[0] for name, M in at_points.items()}, fitted, at_rest, error)
    across = scattered_fit(request.space, request.points, layout.evened(fitted))
    quotients = best_quotients(across, request.points, layout.evened(fitted))
    for name, M in at_points.items():
        terms[name] = dict(zip(quotients.coefficients, np.tensordot(quotients.to_weights, M, axes=1), strict=True))
    predicted = np.tensordot(quotients.to_left_out, fitted, axes=1)
    return Identified(terms, fitted, at_rest, error, layout.left_out_error(predicted, across.is_judged))


def _without_needless_D(found: Found[Modes], request: Request) -> Found[Modes]:
    """A D that only noise has made would close algebraic loops in a connection."""
    data = found.fit.data
    if not data.has_feedthrough:
        return found
    without = polished(found.fit.fitted_to(data._replace(has_feedthrough=False)))
    error = float(errors_of(without.response(data.domain), data.values, sizes_of(data.values)).max())
    is_enough = not request.order and error <= (request.tolerance or EXACT)
    is_needless = is_enough or without.misfit <= _NEGLIGIBLE * found.fit.misfit
    return Found(without, max(found.held_out_error, error)) if is_needless else found
