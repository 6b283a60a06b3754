"""Solve the constraints for x2, where that keeps the system sparse and affine in its parameters.

That holds for Dirichlet rows and scattered massless nodes. What the inputs do to x2 at once becomes a part of D.
"""

import numpy as np
import scipy.sparse as sp

from pbmor.forms.constraints.semi_explicit import differential_order
from pbmor.forms.form import Form
from pbmor.linalg.deficiency import inverse_by_blocks, part_labels
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import block, constant, placed, summed, times

_FILL = 3  # times the entries of A, that the inverse of A22 and the Schur complement may have
_FEW_ENTRIES = 100_000  # so many they may have in any case
_LARGEST_PART = 300  # of A22. Its inverse takes that many solves


@remembered
def eliminated(system: System) -> Form | None:
    """Rewrite a semi-explicit system, if that can be done. A field needs all of its states."""
    own = differential_order(system)
    if own in (0, system.order) or system.basis is not None or system.is_nonlinear or system.B.loads:
        return None
    one = slice(own)
    two = slice(own, None)
    A22 = block(system.A, two, two)
    B2 = block(system.B, two)
    couplings_see_x2 = any(block(N, columns=two).terms for N in system.N)
    is_affine = not (A22.parameters or any(block(N, two).terms for N in system.N) or (couplings_see_x2 and B2.terms))
    inverse = _sparse_inverse(system, own) if is_affine else None
    if inverse is None:
        return None
    # x2 = by_state x1 + by_input u + by_source
    by_state = times(constant(-inverse), block(system.A, two, one))
    by_input = times(constant(-inverse), B2)
    by_source = times(constant(-inverse), block(system.f, two))

    def on_states(M: AffineMatrix) -> AffineMatrix:
        return summed(block(M, columns=one), times(block(M, columns=two), by_state))

    A12 = block(system.A, one, two)
    C2 = block(system.C, columns=two)
    by_products = block(by_input, columns=system.dependent_inputs.columns)
    if times(C2, by_source).terms or times(C2, by_products).terms:  # no term could hold an output without an input
        return None
    B = summed(block(system.B, one), times(A12, by_input))
    for j, N in enumerate(system.N):
        B = summed(B, placed(times(block(N, one, two), by_source), (own, system.inputs), column=j))
    rewritten = system.replaced(
        E=block(system.E, one, one),
        A=on_states(block(system.A, one)),
        N=[on_states(block(N, one)) for N in system.N],
        B=B,
        C=on_states(system.C),
        D=summed(system.D, times(C2, by_input)),
        f=summed(block(system.f, one), times(A12, by_source)),
        x0=block(system.x0, one),
    )
    return Form(rewritten)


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
    return inverse_by_blocks(A22, "the block of A that belongs to the constraints")
