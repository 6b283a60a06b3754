"""A system whose resonances move with the parameters. Each point is fitted alone, and polynomials join like modes.

See Y. Yue, L. Feng and P. Benner, "Reduced-order modelling of parametric systems via interpolation of heterogeneous
surrogates", Adv. Model. Simul. Eng. Sci. 6 (2019).
"""

import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pbmor.identification.domains import AT_REST, Domain
from pbmor.identification.layout import Identified, Layout
from pbmor.identification.modes import Modes, real_matrices
from pbmor.identification.order_search import searched
from pbmor.identification.request import Request
from pbmor.identification.vector_fitting import start_for
from pbmor.system.polynomials import scattered_fit


class _Modal(NamedTuple):
    """The modes of one point by ascending frequency, or those of all with one more axis in front."""

    log_decays: np.ndarray  # (modes,)
    log_frequencies: np.ndarray  # (modes,), and zero for a real pole
    directions: np.ndarray  # (inputs, modes), complex
    residues: np.ndarray  # (modes, outputs), complex
    D: np.ndarray

    def combined(self, weights: np.ndarray) -> Iterator["_Modal"]:
        """Yield a weighted sum over the points for each row of the weights."""
        return (_Modal(*(np.tensordot(row, field, axes=1) for field in self)) for row in weights)

    def response(self, domain: Domain, is_pair: np.ndarray) -> np.ndarray:
        """Return the values at those samples."""
        poles = 1j * is_pair * np.exp(self.log_frequencies) - np.exp(self.log_decays)
        values = np.einsum("rk,ik,ko->rio", domain.kernels(poles), self.directions, self.residues).real
        constant = domain.feedthrough()
        return values if constant is None else values + constant[:, None, None] * self.D.T


def with_matched_poles(layout: Layout, request: Request, *, has_feedthrough: bool) -> Identified | None:
    """Return None unless all points have the same number of resonances."""
    assert request.points is not None
    layout = layout.with_points_alike()
    each = layout.data(has_feedthrough=has_feedthrough).at_each_of(len(request.points))
    start = start_for(layout.responses.domain)
    order = request.order or statistics.median_high(
        searched(Modes.none(one), request.tolerance, None, start).fit.order for one in each
    )
    fits, errors = zip(*(searched(Modes.none(one), None, order, start) for one in each), strict=True)
    is_pair = np.sort(fits[0].poles.imag) > 0
    if any(not np.array_equal(np.sort(one.poles.imag) > 0, is_pair) for one in fits):
        return None
    modal = _aligned(fits, layout.points[0])
    # A response is off by the error of a frequency over the decay rate.
    sharpness = np.exp(modal.log_frequencies - modal.log_decays).mean(axis=0) * is_pair
    logarithms = np.hstack([modal.log_decays, sharpness * modal.log_frequencies])
    across = scattered_fit(request.space, request.points, logarithms, for_text=True)

    def as_rows(weights: np.ndarray, domain: Domain = layout.responses.domain) -> np.ndarray:
        values = np.dstack([one.response(domain, is_pair) for one in modal.combined(weights)])
        return layout.as_rows(values / layout.points[0])

    poles = _terms_of_A(across.to_weights @ modal.log_decays, across.to_weights @ modal.log_frequencies, is_pair)
    terms: dict[str, Any] = {"A": across.polynomials.exponentials((w, layout.as_matrix("A", M)[1]) for w, M in poles)}
    for theta, one in zip(across.polynomials.each(), modal.combined(across.to_weights), strict=True):
        for name, M in zip("BCD", (*real_matrices(one.directions, one.residues, is_pair), one.D), strict=True):
            own_name, own = layout.as_matrix(name, M)
            terms.setdefault(own_name, {})[theta] = own
    left_out_error = layout.left_out_error(as_rows(across.to_left_out), across.is_judged)
    own_points = np.eye(len(each))
    return Identified(terms, as_rows(own_points), as_rows(own_points, AT_REST), max(errors), left_out_error)


def _aligned(fits: tuple[Modes, ...], size: float) -> _Modal:
    """A mode may pass any phase from its residue to its direction. Each takes that of the first point."""
    each: list[_Modal] = []
    for fit in fits:
        ascending = np.lexsort((-fit.poles.real, fit.poles.imag))
        poles = fit.poles[ascending]
        directions = fit.directions[:, ascending]
        first = each[0].directions if each else directions
        turns = np.exp(1j * np.angle((first * directions.conj()).sum(axis=0)))
        residues = size * fit.residues[ascending] / turns[:, None]
        frequencies = np.where(poles.imag > 0, poles.imag, 1)
        each.append(_Modal(np.log(-poles.real), np.log(frequencies), directions * turns, residues, size * fit.D))
    return _Modal(*map(np.array, zip(*each, strict=True)))


def _terms_of_A(
    log_decays: np.ndarray, log_frequencies: np.ndarray, is_pair: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the weights of the polynomials in an exponent, and its matrix."""
    states = np.split(np.eye(len(is_pair) + is_pair.sum()), np.cumsum(1 + is_pair)[:-1])
    for own, decay, frequency in zip(states, log_decays.T, log_frequencies.T, strict=True):
        yield decay, -own.T @ own
        if len(own) == 2:
            yield frequency, own.T @ [[0, -1], [1, 0]] @ own
