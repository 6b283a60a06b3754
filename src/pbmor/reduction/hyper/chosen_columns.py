"""Least squares on some columns of a Khatri-Rao product, while columns come and go.

Column j is the matrix G[:, j] U[:, j]', of norm 1. Only the triangular factor is kept: the orthogonal one would be
too tall for the processor's cache, while a product with the chosen columns is one of two small matrices.
These are the corrected seminormal equations of Å. Björck, "Stability analysis of the method of seminormal equations
for linear least squares problems", Linear Algebra Appl. 88 (1987).
"""

import numpy as np
import scipy.linalg as la

_DEPENDENT = 1e-9  # the distance from the span of the others, below which a column would spoil the solves


class ChosenColumns:
    """The weights of all methods follow the order of `chosen`."""

    def __init__(self, G: np.ndarray, U: np.ndarray) -> None:
        self.chosen: list[int] = []
        self._all = G, U
        self._G = G[:, :0]
        self._U = U[:, :0]
        self._R = np.empty((0, 0))

    def combined(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the chosen columns."""
        return self._G @ (self._U * weights).T

    def fitted(self, matrix: np.ndarray) -> np.ndarray:
        """Return the weights whose sum is nearest to that matrix. For accuracy, apply it to a residual."""
        products = np.einsum("ip,ip->p", matrix.T @ self._G, self._U)
        return la.cho_solve((self._R, False), products, check_finite=False) if self.chosen else products

    def add(self, j: int) -> bool:
        """Return False, and leave the column out, if it lies in the span of the others."""
        g, u = (M[:, j] for M in self._all)
        column = np.outer(g, u)
        weights = self.fitted(column)
        weights += self.fitted(column - self.combined(weights))
        distance = np.linalg.norm(column - self.combined(weights))
        if not distance > _DEPENDENT:
            return False
        R = np.zeros((len(weights) + 1,) * 2, order="F")
        R[:-1, :-1] = self._R
        R[:, -1] = np.r_[self._R @ weights, distance]
        self._R = R
        self._G = np.column_stack([self._G, g])
        self._U = np.column_stack([self._U, u])
        self.chosen.append(j)
        return True

    def remove(self, place: int) -> None:
        """Take the column at that place in `chosen` out."""
        self._R = np.asfortranarray(la.qr_delete(np.eye(len(self._R)), self._R, place, which="col")[1][:-1])
        self._G = np.delete(self._G, place, axis=1)
        self._U = np.delete(self._U, place, axis=1)
        del self.chosen[place]
