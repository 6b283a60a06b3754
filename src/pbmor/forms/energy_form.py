"""Find  M q'' + D q' + K q = B u  in a first-order system, and write it so that Galerkin projection keeps it stable.

    as given:   q' = v,                     as returned:   K q' = K v,
                M v' = -K q - D v + B u                    M v' = -K q - D v + B u

E is then symmetric, and x'Ex is twice the energy, which only D changes. States, outputs and poles stay the same.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.forms.form import Form
from pbmor.forms.units.symmetry import paired_equations, symmetrising_units
from pbmor.linalg.arrays import absolute_row_sums, is_symmetric, thinned
from pbmor.linalg.definite import is_definite
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.algebra import summed
from pbmor.system.transformations import transformed

_AGREEMENT = 1e-12  # of a matrix with its transpose
_RIGID = 1e-13  # of its diagonal: a K that is no more definite than this has rigid modes, and E would be singular
_MOST_CORNERS = 16


class _Pairs(NamedTuple):
    """Half of the equations read  q' = rate v.  Each array has one entry for each such pair of states."""

    q: np.ndarray
    v: np.ndarray
    rate: np.ndarray
    balance: np.ndarray  # the equation that gives v'


@remembered
def in_energy_form(fom: System) -> Form | None:
    """Rewrite a system with that structure, if M and K are symmetric but for a factor in each row, and definite."""
    if fom.own_solver or fom.expanded_from or fom.relaxed_states or fom.B.loads or fom.is_nonlinear or fom.order % 2:
        return None
    at = Matrices(fom, fom.parameters.generic_point())
    pairs = _pairs_of(at)
    if pairs is None:
        return None
    n = fom.order
    identity = sp.eye_array(fom.order, format="csr")
    q = identity[pairs.q]
    v = identity[pairs.v]
    balance = identity[pairs.balance]
    rate = sp.diags_array(pairs.rate)
    stiffness = sp.csr_array(-balance @ at.A @ q.T @ rate)
    units = symmetrising_units(sp.eye_array(n // 2, format="csr"), stiffness).units
    balance = sp.diags_array(np.sign(stiffness.diagonal()) / units**2) @ balance

    system = transformed(fom, sp.csr_array(v.T @ balance), identity)
    transposed_K = fom.A.transformed(lambda A: sp.csr_array(-balance @ A @ q.T).T)
    to_position = sp.diags_array(1 / pairs.rate) @ q
    system = system.replaced(
        E=summed(system.E, transposed_K.transformed(lambda K: sp.csr_array(q.T @ K @ to_position))),
        A=summed(system.A, transposed_K.transformed(lambda K: sp.csr_array(q.T @ K @ v))),
    )
    return Form(system) if _has_definite_mass(system) else None


def _pairs_of(at: Matrices) -> _Pairs | None:
    system = at.system
    E, A = (sp.csr_array(M) for M in (at.E, at.A))
    is_kinematic = ((E != 0).sum(axis=1) == 1) & ((A != 0).sum(axis=1) == 1)
    if 2 * is_kinematic.sum() < system.order:
        return None
    varying = [term for term in (*system.E.terms, *system.A.terms) if term.coefficient.parameters]
    for term in (*varying, *system.B.terms, *system.f.terms, *(term for N in system.N for term in N.terms)):
        is_kinematic &= absolute_row_sums(term.matrix) == 0
    rows = np.flatnonzero(is_kinematic)
    _, q = E[rows].nonzero()
    _, v = A[rows].nonzero()
    if not np.array_equal(np.sort(np.r_[q, v]), np.arange(system.order)):
        return None
    equation = paired_equations(E)
    if equation is None:
        return None
    return _Pairs(q=q, v=v, rate=A[rows, v] / E[rows, q], balance=equation[v])


def _has_definite_mass(system: System) -> bool:
    corners = system.parameters.corners_and_centre()
    coefficients = system.E.coefficients(system.parameters.columns(corners), len(corners))
    distinct = np.unique(coefficients, axis=0, return_index=True)[1]
    for point in corners[thinned(distinct, _MOST_CORNERS)]:
        E = sp.csr_array(Matrices(system, point).E)
        if not (is_symmetric(E, _AGREEMENT) and is_definite(E, slack=-_RIGID * E.diagonal())):
            return False
    return True
