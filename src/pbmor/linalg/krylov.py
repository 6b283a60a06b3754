"""Krylov iterations."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from pbmor.threads import checkpoint

_INVARIANT = 1e-13  # a new direction below this share of its vector is rounding


def arnoldi(apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Ritz values of a linear map, and the norms of their residuals. A complex map needs a complex start."""
    Q = np.zeros((steps + 1, len(start)), start.dtype)
    H = np.zeros((steps + 1, steps), start.dtype)
    Q[0] = start / la.norm(start)
    for k in range(steps):
        checkpoint()
        w = apply(Q[k])
        for _ in range(2):
            overlap = (Q[: k + 1] @ w.conj()).conj()
            w = w - overlap @ Q[: k + 1]
            H[: k + 1, k] += overlap
        H[k + 1, k] = la.norm(w)
        if abs(H[k + 1, k]) <= _INVARIANT * la.norm(H[:, k]):
            break
        Q[k + 1] = w / H[k + 1, k]
    values, vectors = np.linalg.eig(H[: k + 1, : k + 1])
    return values, np.abs(H[k + 1, k] * vectors[-1])
