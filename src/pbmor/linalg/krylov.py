"""Krylov iterations."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la


def arnoldi(apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Ritz values of a linear map, and the norms of their residuals."""
    Q, H = np.zeros((steps + 1, len(start))), np.zeros((steps + 1, steps))
    Q[0] = start / la.norm(start)
    for k in range(steps):
        w = apply(Q[k])
        for _ in range(2):
            overlap = Q[: k + 1] @ w
            w = w - overlap @ Q[: k + 1]
            H[: k + 1, k] += overlap
        H[k + 1, k] = la.norm(w)
        if H[k + 1, k] <= 1e-13 * la.norm(H[:, k]):
            break
        Q[k + 1] = w / H[k + 1, k]
    values, vectors = np.linalg.eig(H[: k + 1, : k + 1])
    return values, np.abs(H[k + 1, k] * vectors[-1])
