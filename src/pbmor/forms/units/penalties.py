"""Soften boundary values that are held by a penalty, since no subspace can hold rates of 1e30 beside the mesh's."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pbmor.forms.form import Form
from pbmor.linalg.arrays import Matrix
from pbmor.spectrum.rates import state_rates
from pbmor.system.evaluation.factorisation_costs import has_costly_solves
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.transformations import transformed

_FIRMEST_HOLD = 1e8  # times the mesh's own fastest rate. The outputs then change by less than its inverse
_ORDINARY = 100  # a ratio of two entries that meshes and materials explain
_TINY = 1e-150
_AGREEMENT = 1e-9  # of two entries that count as equal


def softened_if_costly(system: System) -> Form | None:
    """Rewrite a costly model for its simulation, whose steps are solved in a subspace."""
    return softened(system) if has_costly_solves(system) else None


@remembered
def softened(fom: System) -> Form | None:
    """A held state's equation is scaled down, but for its mass: it then follows its boundary value a little later."""
    generic = fom.parameters.generic_point()[None]
    if fom.relaxed_states or _row_factors(fom, generic) is None:
        return None
    points = np.vstack([generic, fom.parameters.corners_and_centre()])
    factors = _row_factors(fom, points)
    if factors is None:
        return None
    soft = transformed(fom, sp.diags_array(factors, format="csr"), sp.eye_array(fom.order, format="csr"))
    is_free_to_give = np.all([_may_give_way(Matrices(fom, point), factors) for point in points], axis=0)

    def restored(scaled: AffineMatrix, given: AffineMatrix, *, with_diagonal: bool) -> AffineMatrix:
        terms = []
        for term, (_, M) in zip(scaled.terms, given.terms, strict=True):
            kept = sp.diags_array(1.0 * is_free_to_give) @ _mirrored_entries(M)
            kept += sp.diags_array(with_diagonal * M.diagonal())
            terms.append(term._replace(matrix=term.matrix + sp.diags_array(1 - factors) @ kept))
        return replace(scaled, terms=tuple(terms))

    E = restored(soft.E, fom.E, with_diagonal=True)
    A = restored(soft.A, fom.A, with_diagonal=False)
    return Form(soft.replaced(E=E, A=A))


def _row_factors(fom: System, points: np.ndarray) -> np.ndarray | None:
    """Below 1 for the states that are held at all of these points. None if there are none.

    A held state is told from a truly fast one by its exchange with its neighbours, which is as slow as theirs.
    """
    own = np.full(fom.order, np.inf)
    exchange = 0.0
    for point in points[::-1]:  # one at a time, since the matrices may be large; the first stays for the pattern
        at = Matrices(fom, point)
        mass = at.E.diagonal()
        if not mass.all():
            return None
        own = np.minimum(own, np.abs(at.A.diagonal() / mass))
        exchange = max(exchange, state_rates(at, with_own=False).max())
    firmest = _FIRMEST_HOLD * max(exchange, 1 / (fom.longest_time or np.inf))
    is_coupled = np.diff(sp.csr_array(abs(at.E) + abs(at.A)).indptr) > 1
    is_held = is_coupled & (own > 10 * firmest)
    rest = own[own <= 10 * firmest]
    if not firmest or not is_held.any() or not rest.size or rest.max() > 100 * exchange:
        return None
    return firmest / np.where(is_held, own, firmest)


def _may_give_way(at: Matrices, factors: np.ndarray) -> np.ndarray:
    """Where the entries that make a term symmetric can stay as they are, so that Galerkin projection stays stable.

    That lowers the penalty, and the state gives way to its neighbours by 1e-8. So the lower penalty must still outweigh
    them, as a tiny mass does not, and nothing may magnify the state, as an output of the reaction force does.
    """
    A = sp.csr_array(abs(at.A))
    is_free = factors == 1
    diagonal = A.diagonal()
    by_neighbour = sp.diags_array(is_free / np.maximum(diagonal, _TINY)) @ A  # its rows are the free states'
    with np.errstate(over="ignore"):
        outweighs = A.multiply(by_neighbour.T).sum(axis=1) * _FIRMEST_HOLD < _ORDINARY * factors * diagonal
    C = np.abs(at.C)
    is_read_strongly = (C[:, is_free].max(axis=1, keepdims=True) < C / _ORDINARY).any(axis=0)
    return outweighs & ~is_read_strongly & (by_neighbour.max(axis=0).toarray().ravel() < _ORDINARY)


def _mirrored_entries(M: Matrix) -> sp.csr_array:
    """Off the diagonal."""
    M = sp.csr_array(M) - sp.diags_array(M.diagonal())
    return M - M.multiply(abs(M - M.T) > _AGREEMENT * abs(M))
