"""Square-root balancing: the part of the state that is both easy to reach and easy to observe."""

import numpy as np

from pbmor.linalg.arrays import Matrix
from pbmor.linalg.subspace import svd


def gramian_factor(P: np.ndarray) -> np.ndarray:
    """L with L L' = P, for a P that is positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh((P + P.T) / 2)
    keep = values > 1e-17 * values.max(initial=0)
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def balance(reach: np.ndarray, observe: np.ndarray, E: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """V, W and the singular values of observe' E reach. W'EV = I, and the leading columns matter most."""
    U, values, Vt = svd(observe.T @ (E @ reach))
    rank = int((values > 1e-15 * values.max(initial=0)).sum())
    scale = 1 / np.sqrt(values[:rank])
    return reach @ (Vt[:rank].T * scale), observe @ (U[:, :rank] * scale), values
