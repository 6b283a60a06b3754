"""A singular E. In semi-explicit form, its constraints are the last equations:

    E11 x1' = A11 x1 + A12 x2 + ...,      0 = A21 x1 + A22 x2 + ...

The index is 1 if A22 is invertible. Then x2 follows from x1 and the inputs at each instant.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from pbmor.errors import SingularError
from pbmor.forms.constraints.chains import require_no_loop
from pbmor.forms.form import Form
from pbmor.linalg.arrays import absolute_row_sums, as_graph
from pbmor.linalg.deficiency import deficiency_of
from pbmor.linalg.interface import Solver
from pbmor.linalg.solvers import MAX_AMPLIFICATION, factorize
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.algebra import block, placed
from pbmor.system.terms.pairs import Pairs
from pbmor.system.transformations import transformed

_VANISHED = 1e-9  # of its summands: what is left of a mass term in the constraints
_FEW_ROWS = 64  # the random probe in `factorize` may nearly miss the null vector of so small a matrix


@remembered
def semi_explicit(system: System) -> Form | None:
    """Rewrite a system whose E is singular at a generic point. Raise an error unless the index is 1."""
    at = Matrices(system, system.parameters.generic_point())
    if _has_regular_mass(at):
        return None
    left, right, nullity = deficiency_of(sp.csr_array(at.E))
    if not nullity:
        return None
    n = system.order
    own = system.order - nullity
    for term in system.E.terms:
        E = sp.csr_array(term.matrix)
        for M, null in ((E, right[:, own:]), (E.T, left[own:].T)):
            if (abs(M @ null) - _VANISHED * (abs(M) @ abs(null))).max() > 0:
                raise SingularError("E is singular, and which states have no mass depends on the parameters")

    A22 = _significant(left[own:], sp.csr_array(at.A), right[:, own:])
    try:
        factorize(A22, "A22", lambda columns: _summand_sizes(left[own:], at, right[:, own:], columns))
    except SingularError:
        raise SingularError(
            "E is singular, and the system has an index above 1: its constraints do not determine the states that "
            "have no mass, as with a Lagrange multiplier or a loop of capacitors and voltage sources"
        ) from None
    if not A22.diagonal().all():  # the fast integrator does not pivot
        left = left[np.r_[np.arange(own), own + maximum_bipartite_matching(as_graph(A22), perm_type="row")]]
    result = transformed(system, left, right)
    _require_linear_constraints(result, own)
    require_no_loop(result, own, given_states=right)
    return Form(result.replaced(E=placed(block(result.E, slice(own), slice(own)), (n, n))))


def _require_linear_constraints(system: System, own: int) -> None:
    """Linear in x2, that is. Else they could have several solutions, or none."""
    for term in system.H.terms:
        pairs = Pairs.of(term.matrix)
        if pairs.weights[own:][:, pairs.first >= own].count_nonzero():
            raise SingularError("E is singular, and in its constraints H multiplies states without mass by each other")


def differential_order(system: System) -> int:
    """Return how many states of a semi-explicit system have a mass."""
    sizes = sum((absolute_row_sums(E) for E in system.E.matrices), np.zeros(system.order))
    return int(np.count_nonzero(sizes))


def constraint_count(system: System) -> int:
    """Return how many states of a semi-explicit system have none."""
    return system.order - differential_order(system)


def constraint_solver(at: Matrices, own: int, u: np.ndarray | None = None) -> Solver:
    """Return a solver with A22, which follows the first so many states and equations."""
    A22 = sp.csr_array(at.frozen(u))[own:, own:]
    return factorize(A22, f"the block of A that belongs to the constraints ({at.describe()})")


def _has_regular_mass(at: Matrices) -> bool:
    if not at.row_sizes[0].all():
        return False
    try:
        solver = at.factorize_mass()
    except SingularError:
        return False
    if at.system.order > _FEW_ROWS:
        return True
    inverse = np.abs(solver.solve(np.eye(at.system.order)))
    # The spectral radius of |E^-1| |E| does not depend on units.
    return bool(np.abs(np.linalg.eigvals(inverse @ abs(at.E))).max() < MAX_AMPLIFICATION)


def _significant(left: sp.csr_array, A: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """left A right, without the entries that have cancelled."""
    product = sp.csr_array(left @ A @ right)
    return sp.csr_array(product.multiply(abs(product) > 1e-13 * (abs(left) @ abs(A) @ abs(right))))


def _summand_sizes(left: sp.csr_array, at: Matrices, right: sp.csr_array, columns: np.ndarray | None) -> np.ndarray:
    return abs(left) @ absolute_row_sums(at.A, absolute_row_sums(right, columns))
