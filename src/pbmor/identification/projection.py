"""The linear part of a fit by variable projection."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

_RIDGE = 1e-9  # on columns of length 1. Without it, two poles may close in on each other with huge residues


class Projection:
    """Least squares for values of the shape (rows, outputs), by columns that all outputs share."""

    def __init__(self, columns: np.ndarray, values: np.ndarray) -> None:
        ridge = np.diag(_RIDGE * np.linalg.norm(columns, axis=0))
        Q, self._R = la.qr(np.vstack([columns, ridge]), mode="economic", overwrite_a=True)
        self._Q = Q[: len(columns)]
        self._values = values
        self.residual = self.beyond(values)

    def beyond(self, others: np.ndarray) -> np.ndarray:
        """Return what the columns cannot give of others."""
        return others - self._Q @ (self._Q.T @ others)

    @property
    def losses(self) -> np.ndarray:
        """What the square of the misfit would grow by without each column."""
        inverse = la.solve_triangular(self._R, np.eye(len(self._R)))
        return (self.weights**2).sum(axis=1) / (inverse**2).sum(axis=1)

    @cached_property
    def weights(self) -> np.ndarray:
        """Shape (columns, outputs)."""
        overlaps = self._Q.T @ self._values
        return la.solve_triangular(self._R, overlaps) if overlaps.size else overlaps
