"""Square-root balancing: the part of the state that is both easy to reach and easy to observe."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from pbmor.linalg.arrays import Matrix
from pbmor.linalg.subspace import svd


def gramian_factor(P: np.ndarray) -> np.ndarray:
    """L with L L' = P, for a P that is positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh((P + P.T) / 2)
    keep = values > 1e-17 * values.max(initial=0)
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def pivoted_factor(P: np.ndarray) -> np.ndarray:
    """Return L with L L' = P, by Cholesky with pivoting. That is far quicker, but its columns are not orthogonal."""
    U, pivots, rank, _ = dpstrf(P, tol=1e-16 * P.diagonal().max(initial=0))
    return np.triu(U[:rank]).T[np.argsort(pivots)]


def balance(reach: np.ndarray, observe: np.ndarray, E: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """V, W and the singular values of observe' E reach. W'EV = I, and the leading columns matter most."""
    U, values, Vt = svd(observe.T @ (E @ reach))
    rank = int((values > 1e-15 * values.max(initial=0)).sum())
    scale = 1 / np.sqrt(values[:rank])
    return reach @ (Vt[:rank].T * scale), observe @ (U[:, :rank] * scale), values
