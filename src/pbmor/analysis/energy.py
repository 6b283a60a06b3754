"""What a Cholesky factorisation shows about a small system's poles, at a fiftieth of the cost of finding them."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from pbmor.linalg.arrays import dense
from pbmor.system.matrices import Matrices

_SKEW = 1e-12  # of an entry, as a share of the diagonal, that projection may leave in a symmetric matrix


def surely_decays(at: Matrices, u: np.ndarray | None) -> bool:
    """True only if E is symmetric and definite, and A + sum_j u_j N_j is strictly dissipative."""
    E, A = dense(at.E), dense(at.frozen(u))
    return _is_definite(-(A + A.T)) and _is_symmetric(E) and _is_definite(E)


def surely_grows(at: Matrices, u: np.ndarray | None, rate: float) -> bool:
    """True only for a symmetric pencil with a definite E and a pole right of the rate."""
    E, A = dense(at.E), dense(at.frozen(u))
    return _is_symmetric(E) and _is_symmetric(A) and _is_definite(E) and not _is_definite(rate * E - A)


def _is_symmetric(M: np.ndarray) -> bool:
    roots = np.sqrt(np.abs(M.diagonal()))
    return bool((np.abs(M - M.T) <= _SKEW * np.outer(roots, roots)).all())


def _is_definite(S: np.ndarray) -> bool:
    return bool(np.isfinite(S).all()) and not dpotrf(S)[1]
