"""Solve the constraints for x2, where that keeps the system sparse and affine in its parameters.

That holds for Dirichlet rows and scattered massless nodes. What the inputs do to x2 at once becomes a part of D.
"""

import numpy as np
import scipy.sparse as sp

from pbmor.forms.constraints.semi_explicit import differential_order, has_constraints, relaxed, semi_explicit
from pbmor.linalg.deficiency import part_labels
from pbmor.linalg.solvers import factorize
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.system import System, is_nonlinear
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import block, constant, placed, summed, times

_FILL = 3  # times the entries of A, that the inverse of A22 and the Schur complement may have
_FEW_ENTRIES = 100_000  # so many they may have in any case
_LARGEST_PART = 300  # of A22. Its inverse takes that many solves


def regular_form(system: System, *, keeps_states: bool = False) -> System:
    """A system with the same outputs and an invertible E. It is the system itself if that has no constraints."""
    if not has_constraints(system):
        return system
    form = semi_explicit(system)
    return relaxed(form) if keeps_states or eliminated(form) is form else eliminated(form)


@remembered
def eliminated(system: System) -> System | None:
    """From semi-explicit form. Callers get the system itself if it cannot be done."""
    own = differential_order(system)
    one, two = slice(own), slice(own, None)
    A22, B2 = block(system.A, two, two), block(system.B, two)
    couplings_see_x2 = any(block(N, columns=two).terms for N in system.N)
    is_affine = not (A22.parameters or any(block(N, two).terms for N in system.N) or (couplings_see_x2 and B2.terms))
    if (
        not own
        or not is_affine
        or is_nonlinear(system)
        or system.B.loads
        or (inverse := _sparse_inverse(system, own)) is None
    ):
        return None
    # x2 = by_state x1 + by_input u + by_source
    by_state, by_input, by_source = (
        times(constant(-inverse), part) for part in (block(system.A, two, one), B2, block(system.f, two))
    )

    def on_states(M: AffineMatrix) -> AffineMatrix:
        return summed(block(M, columns=one), times(block(M, columns=two), by_state))

    A12, C2 = block(system.A, one, two), block(system.C, columns=two)
    by_products = block(by_input, columns=system.marks.products.columns if system.marks.products else slice(0))
    if times(C2, by_source).terms or times(C2, by_products).terms:  # no term could hold an output without an input
        return None
    B = summed(block(system.B, one), times(A12, by_input))
    for j, N in enumerate(system.N):
        B = summed(B, placed(times(block(N, one, two), by_source), (own, system.inputs), column=j))
    return system.replaced(
        E=block(system.E, one, one),
        A=on_states(block(system.A, one)),
        N=[on_states(block(N, one)) for N in system.N],
        B=B,
        C=on_states(system.C),
        D=summed(system.D, times(C2, by_input)),
        f=summed(block(system.f, one), times(A12, by_source)),
        x0=block(system.x0, one),
    )


def _sparse_inverse(system: System, own: int) -> sp.csr_array | None:
    """Of A22, block by block. None if it, or the Schur complement, would have too many entries."""
    pattern = sp.csr_array(sum(abs(sp.csr_array(term.matrix)) for term in system.A.terms))
    A22 = sp.csr_array(Matrices(system, system.parameters.generic_point()).A)[own:, own:]
    row_part, column_part = part_labels(A22)
    rows_in, columns_in = (
        sp.csr_array((np.ones(len(one)), (np.arange(len(one)), one))) for one in (row_part, column_part)
    )
    sizes = np.bincount(row_part)
    readers = (pattern[:own, own:] @ columns_in != 0).sum(axis=0)
    read = (rows_in.T @ pattern[own:, :own] != 0).sum(axis=1)
    if sizes.max() > _LARGEST_PART or sizes @ sizes + readers @ read > max(_FILL * pattern.nnz, _FEW_ENTRIES):
        return None
    # One solve gives a column of every block's inverse.
    place = np.empty(len(row_part), int)
    place[np.argsort(row_part, kind="stable")] = np.arange(len(row_part)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    solutions = factorize(A22, "the block of A that belongs to the constraints").solve(np.eye(sizes.max())[place])
    i, j = (columns_in @ rows_in.T).nonzero()
    return sp.csr_array((solutions[i, place[j]], (i, j)), shape=A22.shape)
