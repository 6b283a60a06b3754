"""Coordinates in which the errors curve about equally in all directions. Without them a descent hardly moves.

The curvature by a matrix X is taken to be a Kronecker product, one factor for its rows and one for its columns. Both
are fitted to the gradients of single trials, as a covariance would be (P. Dutilleul, J. Stat. Comput. Simul. 64, 1999).
"""

from typing import NamedTuple

import numpy as np

_SWEEPS = 3  # between the two factors
_DAMPING = 0.5  # added to the eigenvalues of a correlation matrix: smaller ones are mostly noise


class Scales(NamedTuple):
    """X = rows @ Z @ columns' for the even coordinates Z. The first axis counts V and W."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def fitted(cls, gradients: np.ndarray) -> "Scales":
        """`gradients` has the shape (trials, 2, rows, columns)."""
        rows = np.eye(gradients.shape[2])
        for _ in range(_SWEEPS):
            columns = _evening((rows.mT @ gradients).mT)
            rows = _evening(gradients @ columns)
        return cls(rows=rows, columns=columns)

    def step(self, Z: np.ndarray) -> np.ndarray:
        return self.rows @ Z @ self.columns.mT

    def gradient(self, by_X: np.ndarray) -> np.ndarray:
        return self.rows.mT @ by_X @ self.columns


def _evening(samples: np.ndarray) -> np.ndarray:
    """T with T' S T about I, where S is the sum over the trials of the mean outer product of a sample's columns."""
    columns = samples.transpose(1, 2, 0, 3).reshape(2, samples.shape[2], -1)
    S = columns @ columns.mT / samples.shape[3]
    sizes = np.sqrt(np.diagonal(S, axis1=1, axis2=2))[:, :, None]
    sizes = np.where(sizes > 0, sizes, np.inf)  # a direction that no trial feels stays put
    values, vectors = np.linalg.eigh(S / sizes / sizes.mT)
    return vectors / np.sqrt(values + _DAMPING)[:, None] / sizes
