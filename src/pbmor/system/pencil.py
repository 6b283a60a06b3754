"""sE - A - sum_j u_j N_j at many places at once, as weighted sums of the same few matrices."""

from functools import cached_property

import numpy as np

from pbmor.linalg.arrays import absolute_row_sums, reciprocal, spread
from pbmor.system.parameters import Point, Points
from pbmor.system.system import System


class PencilTerms:
    def __init__(self, system: System) -> None:
        self.system = system
        self._affine = [system.E, system.A, *(system.N[j] for j in system.bilinear_inputs)]
        self.matrices = [term.matrix for matrix in self._affine for term in matrix.terms]  # E's come first

    def coefficients(self, points: Points, u: np.ndarray) -> np.ndarray:
        """Shape (2, places, terms): the weights in E, and those in A + sum_j u_j N_j."""
        values = self.system.parameters.columns(points)
        theta_E, theta_A, *theta_N = (matrix.coefficients(values, len(u)) for matrix in self._affine)
        driven = [u[:, [j]] * theta for j, theta in zip(self.system.bilinear_inputs, theta_N, strict=True)]
        theta = np.hstack([theta_E, theta_A, *driven])
        is_mass = np.arange(len(self.matrices)) < len(self.system.E.terms)
        return np.array([theta * is_mass, theta * ~is_mass])

    def weights(self, s: complex, point: Point, u: np.ndarray) -> np.ndarray:
        theta_E, theta_A = self.coefficients(point[None], u[None])[:, 0]
        return s * theta_E - theta_A

    def contrast(self, first: np.ndarray, second: np.ndarray) -> float:
        """By how much the ratio of two weighted sums varies from row to row. Up to 10, each preconditions the other."""
        return spread((np.abs(first) @ self._row_sizes) * reciprocal(np.abs(second) @ self._row_sizes))

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Between two weighted sums, relative to them, as a mean over the rows."""
        total = (np.abs(first) + np.abs(second)) @ self._row_sizes
        return float(np.mean((np.abs(first - second) @ self._row_sizes) * reciprocal(total)))

    @cached_property
    def _row_sizes(self) -> np.ndarray:
        return np.array([absolute_row_sums(M) for M in self.matrices])
