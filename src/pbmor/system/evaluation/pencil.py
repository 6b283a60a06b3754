"""sE - A - sum_j u_j N_j at many points at once, as weighted sums of the same few matrices."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import absolute_row_sums, dense, reciprocal, spread
from pbmor.system.parameters import Point, Points
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix


class PencilTerms:
    def __init__(self, system: System) -> None:
        self.system = system
        self._affine = [system.E, system.A, *(system.N[j] for j in system.bilinear_inputs)]
        self.matrices = [term.matrix for matrix in self._affine for term in matrix.terms]  # E's come first

    @cached_property
    def stacked(self) -> np.ndarray:
        """The matrices of a small system as one array, shape (terms, order, order)."""
        return np.array([dense(M) for M in self.matrices])

    def coefficients(self, points: Points, u: np.ndarray) -> np.ndarray:
        """Shape (2, points, terms): the weights in E, and those in A + sum_j u_j N_j."""
        values = self.system.parameters.columns(points)
        theta_E, theta_A, *theta_N = (matrix.coefficients(values, len(u)) for matrix in self._affine)
        driven = [u[:, [j]] * theta for j, theta in zip(self.system.bilinear_inputs, theta_N, strict=True)]
        theta = np.hstack([theta_E, theta_A, *driven])
        is_mass = np.arange(len(self.matrices)) < len(self.system.E.terms)
        return np.array([theta * is_mass, theta * ~is_mass])

    def dense_at(
        self, points: Points, u: np.ndarray, shifts: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return sE and A + sum_j u_j N_j of a small system, each of the shape (points, order, order)."""
        theta_E, theta_A = self.coefficients(points, u)
        masses = len(self.system.E.terms)
        mass = np.tensordot(np.reshape(shifts, (-1, 1)) * theta_E[:, :masses], self.stacked[:masses], axes=1)
        return mass, np.tensordot(theta_A[:, masses:], self.stacked[masses:], axes=1)

    def with_matrices(self, matrices: Iterable[np.ndarray]) -> dict[str, object]:
        """Return E, A and N with the same coefficients, and other matrices in the order of `self.matrices`."""
        remaining = iter(matrices)
        E, A, *N = ([term._replace(matrix=next(remaining)) for term in matrix.terms] for matrix in self._affine)
        shape = E[0].matrix.shape
        couplings = dict(zip(self.system.bilinear_inputs, N, strict=True))
        return {
            "E": AffineMatrix(shape, tuple(E)),
            "A": AffineMatrix(shape, tuple(A)),
            "N": [AffineMatrix(shape, tuple(couplings.get(j, ()))) for j in range(self.system.inputs)],
        }

    def weights(self, s: complex, point: Point, u: np.ndarray) -> np.ndarray:
        theta_E, theta_A = self.coefficients(point[None], u[None])[:, 0]
        return s * theta_E - theta_A

    def summed(self, weights: np.ndarray) -> sp.csr_array:
        """Return the weighted sum of sparse terms. That is far quicker than adding one to the other."""
        pattern, entries = _common_pattern(self.system)
        return sp.csr_array((entries @ weights, pattern.indices, pattern.indptr), shape=pattern.shape)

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


@remembered
def _common_pattern(system: System) -> tuple[sp.csr_array, sp.csr_array]:
    """The places of all terms' entries, and a matrix with a row for each place and a column for each term."""
    n = system.order
    terms = [sp.coo_array(M) for M in PencilTerms(system).matrices]
    places, rows = np.unique(np.concatenate([n * M.row.astype(np.int64) + M.col for M in terms]), return_inverse=True)
    columns = np.repeat(np.arange(len(terms)), [M.nnz for M in terms])
    entries = sp.csr_array((np.concatenate([M.data for M in terms]), (rows, columns)), (len(places), len(terms)))
    return sp.csr_array((np.ones(len(places)), np.divmod(places, n)), shape=(n, n)), entries
