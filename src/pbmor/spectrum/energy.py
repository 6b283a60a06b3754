"""What a Cholesky factorisation shows about a system's poles, at a fiftieth of the cost of finding them."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from pbmor.linalg.arrays import Matrix, dense, is_sparse, is_symmetric
from pbmor.linalg.definite import is_definite
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.second_order.mechanics import halves

_SKEW = 1e-12  # of an entry, as a share of the diagonal, that projection may leave in a symmetric matrix


def surely_decays(at: Matrices, u: np.ndarray | None) -> bool:
    """True only if E is symmetric and definite, and A + sum_j u_j N_j is strictly dissipative."""
    E = dense(at.E)
    A = dense(at.frozen(u))
    return _is_definite(-(A + A.T)) and _is_symmetric(E) and _is_definite(E)


def surely_grows(at: Matrices, u: np.ndarray | None, rate: float) -> bool:
    """True only for a symmetric pencil with a definite E and a pole right of the rate."""
    E = dense(at.E)
    A = dense(at.frozen(u))
    return _is_symmetric(E) and _is_symmetric(A) and _is_definite(E) and not _is_definite(rate * E - A)


def is_passive(at: Matrices, u: np.ndarray | None = None) -> bool:
    """True only for a second-order system whose energy cannot grow: M, K and D + D' are symmetric and semidefinite."""
    if not at.system.is_second_order:
        return False
    q, v = halves(at.system)
    A = at.frozen(u)
    return all(map(_is_semidefinite, (at.E[v, v], -A[v, q], -(A[v, v] + A[v, v].T))))


def _is_semidefinite(S: Matrix) -> bool:
    slack = _SKEW * np.abs(S.diagonal()) + 1e-300
    if is_sparse(S):
        return is_symmetric(S, _SKEW) and is_definite(S, slack=slack)
    return _is_symmetric(S) and _is_definite(S + np.diag(slack))


def _is_symmetric(M: np.ndarray) -> bool:
    roots = np.sqrt(np.abs(M.diagonal()))
    return bool((np.abs(M - M.T) <= _SKEW * np.outer(roots, roots)).all())


def _is_definite(S: np.ndarray) -> bool:
    return bool(np.isfinite(S).all()) and not dpotrf(S)[1]
