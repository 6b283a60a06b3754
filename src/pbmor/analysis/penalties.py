"""Soften boundary values that are held by a penalty, since no subspace can hold rates of 1e30 beside the mesh's."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from pbmor.analysis.rates import state_rates
from pbmor.analysis.scaling import well_scaled
from pbmor.linalg.arrays import Matrix
from pbmor.system.affine import AffineMatrix
from pbmor.system.matrices import Matrices, has_costly_solves
from pbmor.system.system import System, transformed

_FIRMEST_HOLD = 1e8  # times the mesh's own fastest rate. The outputs then change by less than its inverse
_AGREEMENT = 1e-9  # of two entries that count as equal

_softened: WeakKeyDictionary[System, System | None] = WeakKeyDictionary()


def softened(fom: System) -> System:
    """The system itself if it has no such penalty. It is remembered."""
    if fom not in _softened:
        _softened[fom] = _with_softer_penalties(fom)
    return _softened[fom] or fom


def for_simulation(system: System) -> System:
    """In good units. A costly model's steps are solved in a subspace, so it is softened too."""
    return well_scaled(softened(system) if has_costly_solves(system) else system)


def _with_softer_penalties(fom: System) -> System | None:
    """Each held state's equation is scaled down, but for its mass and for the entries that make a term symmetric."""
    if (factors := _row_factors(fom)) is None:
        return None
    soft = transformed(fom, sp.diags_array(factors, format="csr"), sp.eye_array(fom.order, format="csr"))

    def restored(scaled: AffineMatrix, given: AffineMatrix, *, with_diagonal: bool) -> AffineMatrix:
        terms = [
            term._replace(matrix=term.matrix + sp.diags_array(1 - factors) @ _mirrored_entries(M, with_diagonal))
            for term, (_, M) in zip(scaled.terms, given.terms, strict=True)
        ]
        return replace(scaled, terms=tuple(terms))

    return soft.replaced(
        E=restored(soft.E, fom.E, with_diagonal=True),
        A=restored(soft.A, fom.A, with_diagonal=False),
    )


def _row_factors(fom: System) -> np.ndarray | None:
    """A held state is told from a truly fast one by its exchange with its neighbours, which is as slow as theirs."""
    at = Matrices(fom, fom.parameters.generic_point())
    if not at.E.diagonal().all():
        return None
    own = np.abs(at.A.diagonal() / at.E.diagonal())
    exchange = state_rates(at, with_own=False).max()
    firmest = _FIRMEST_HOLD * max(exchange, 1 / (fom.time_scale or np.inf))
    is_coupled = np.diff(sp.csr_array(abs(at.E) + abs(at.A)).indptr) > 1
    is_held = is_coupled & (own > 10 * firmest)
    rest = own[own <= 10 * firmest]
    if not firmest or not is_held.any() or not rest.size or rest.max() > 100 * exchange:
        return None
    return firmest / np.where(is_held, own, firmest)


def _mirrored_entries(M: Matrix, with_diagonal: bool) -> sp.csr_array:
    M = sp.csr_array(M)
    if not with_diagonal:
        M = M - sp.diags_array(M.diagonal())
    return M - M.multiply(abs(M - M.T) > _AGREEMENT * abs(M))
