"""Proofs that a matrix is positive definite, or dominated by its diagonal."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pbmor.errors import SingularError
from pbmor.linalg.arrays import Matrix, absolute_row_sums, scaled
from pbmor.linalg.solvers import factorize
from pbmor.threads import interruptible

ROUNDING = 1e-14  # of an entry, as a share of the diagonal


def is_symmetric(M: Matrix, tolerance: float = 100 * ROUNDING) -> bool:
    """Each pair of entries is measured against its own two rows, and against nothing that only one of them holds."""
    gaps = sp.coo_array(abs(M - M.T))
    magnitudes = sp.csr_array(abs(M))
    sizes = np.sqrt(absolute_row_sums(magnitudes.minimum(magnitudes.T)))
    return bool((gaps.data <= tolerance * sizes[gaps.row] * sizes[gaps.col]).all())


def is_definite(S: sp.csr_array, *, slack: np.ndarray | float = 0.0) -> bool:
    """Whether the symmetric matrix S + diag(slack) is positive definite. Only a hard case costs a factorisation."""
    diagonal = S.diagonal() + slack
    if not (diagonal > 0).all():
        return False
    if (diagonal > absolute_row_sums(S) - np.abs(S.diagonal())).all():
        return True
    unit = 1 / np.sqrt(diagonal)
    K = sp.csc_array(scaled(S + sp.diags_array(diagonal - S.diagonal()), unit, unit))
    try:
        lu = interruptible(lambda: splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}))
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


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
