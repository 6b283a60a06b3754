"""Proofs that a matrix is positive definite, or dominated by its diagonal."""

import numpy as np
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.linalg.arrays import Matrix, absolute_row_sums
from pbmor.linalg.dissection import dissection_of
from pbmor.linalg.large import factor_bytes
from pbmor.linalg.solvers import factorize
from pbmor.memory import memory_limit
from pbmor.progress.tasks import doing

_ROOM = 0.7  # of the memory. A larger factor is not tried, and nothing is proved


def is_definite(S: sp.csr_array, *, slack: np.ndarray | float = 0.0) -> bool:
    """Whether the symmetric matrix S + diag(slack) is positive definite. Only a hard case costs a factorisation."""
    diagonal = S.diagonal() + slack
    if not (diagonal > 0).all():
        return False
    if (diagonal > absolute_row_sums(S) - np.abs(S.diagonal())).all():
        return True
    from pbmor.linalg.multifrontal import Cholesky

    dissection = dissection_of(S)
    if factor_bytes(dissection) > memory_limit() * _ROOM:
        return False
    doing(f"checking that a matrix of {S.shape[0]:,} rows is definite")
    try:
        Cholesky(S + sp.diags_array(diagonal - S.diagonal()), dissection)
    except np.linalg.LinAlgError:
        return False
    return True


def is_dissipative(A: Matrix, slack: np.ndarray) -> bool:
    """Whether A + A' - diag(slack) is negative definite."""
    A = sp.csr_array(A)
    return is_definite(sp.csr_array(-(A + A.T)), slack=slack)


def is_diagonally_dominant(K: sp.csr_array) -> bool:
    """Whether some scaling of the columns makes each diagonal entry positive, and outweigh the rest of its row."""
    diagonal = K.diagonal()
    if not (diagonal > 0).all():
        return False
    comparison = sp.diags_array(2 * diagonal) - abs(K)
    try:
        weights = factorize(comparison, "the comparison matrix").solve(diagonal)
    except SingularError:
        return False
    return bool((weights > 0).all())
