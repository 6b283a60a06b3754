"""A sum of terms b b' g(-rate) that is fitted to data. It is passive: the ports' Foster network.

With parameters, b and the log of the rate are polynomials in those. So the sum is passive between the points too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import nnls

from pbmor.identification.domains import LONGEST_MOVE, Domain, allowed_rates, starting_poles
from pbmor.identification.modes import Data

_RIDGE = 1e-14
_MOST_SHRINKING = 1e-2  # of a term in one step. One that had vanished could not come back
_NEW_SHARE = 1e-3  # of the data, that a new term gives at least


@dataclass(frozen=True)
class FosterSum:
    """A guess for `minimised`. The data's outputs are the ports at the first point, then those at the second, ..."""

    data: Data
    design: np.ndarray  # (points, polynomials). The first polynomial is 1
    weights: np.ndarray  # (polynomials, terms, 1 + ports): for the log of the rate, and for b over the rate's root
    row_weights: np.ndarray | float = 1.0  # by which each row of the data counts

    @classmethod
    def none(cls, data: Data, design: np.ndarray, row_weights: np.ndarray | float = 1.0) -> "FosterSum":
        """Return the sum of no terms."""
        return cls(data, design, np.empty((design.shape[1], 0, 1 + data.values.shape[1])), row_weights)

    @property
    def order(self) -> int:
        """The number of states."""
        return self.weights.shape[1]

    @property
    def unknowns(self) -> int:
        """How many numbers are fitted."""
        return self.weights.size

    @cached_property
    def misfit(self) -> float:
        """The norm of the weighted residual."""
        return float(np.linalg.norm(self._residual))

    @cached_property
    def rates(self) -> np.ndarray:
        """Shape (points, terms)."""
        return np.exp(self.design @ self.weights[..., 0])

    @cached_property
    def roots(self) -> np.ndarray:
        """The b of each term over its rate's root, shape (points, terms, ports). With one port, its square is R."""
        return np.tensordot(self.design, self.weights[..., 1:], axes=1)

    @property
    def slowest_rate(self) -> float:
        """The least rate at any point."""
        return float(self.rates.min())

    def fitted_to(self, data: Data) -> "FosterSum":
        """Return the same terms, as a guess for other samples."""
        return replace(self, data=data)

    def response(self, domain: Domain) -> np.ndarray:
        """Return the values in any domain, shaped as the data's."""
        values = np.einsum("rpk,pki,pkj->ripj", self._shapes(domain), self.roots, self.roots, optimize=True)
        return values.reshape(len(values), self.roots.shape[2], -1)

    def extended(self, room: int) -> Iterator["FosterSum"]:
        """Yield it with the term that explains most of the residual, and with the term that is furthest from all.

        Last it yields all terms spread anew, since a single new one may merely join its neighbour.
        """
        domain = self.data.domain
        rates = -starting_poles(domain, only_real=True)
        shapes = self._by_row[:, 0] * rates * domain.kernels(-rates)
        squares = (shapes**2).sum(axis=0)
        overlaps = np.tensordot(shapes, self._by_point(self._residual).mean(axis=2), axes=(0, 0))
        values, vectors = np.linalg.eigh(overlaps + overlaps.mT)
        least = _NEW_SHARE * np.abs(self.data.values * self._by_row).max() / np.abs(shapes).max(axis=0)
        distances = np.abs(np.log(rates)[:, None] - self.weights[0, :, 0]).min(axis=1, initial=np.inf)
        for best in dict.fromkeys([np.argmax(values[:, -1] / np.sqrt(squares)), np.argmax(distances)]):
            new = np.zeros((len(self.weights), 1, self.weights.shape[2]))
            new[0, 0, 0] = np.log(rates[best])
            new[0, 0, 1:] = np.sqrt(max(values[best, -1] / (2 * squares[best]), least[best])) * vectors[best, :, -1]
            yield replace(self, weights=np.concatenate([self.weights, new], axis=1))
        if self.order > 1:
            ascending = self.weights[:, np.argsort(self.weights[0, :, 0])]
            spread = make_interp_spline(np.linspace(0, 1, self.order), ascending, k=1, axis=1)
            yield replace(self, weights=spread(np.linspace(0, 1, self.order + 1)))._resized()

    def without_weakest(self) -> "FosterSum":
        """Return it without the term that the others make up for best."""
        if self.order == 1:
            return replace(self, weights=self.weights[:, :0])
        each = (replace(self, weights=np.delete(self.weights, k, axis=1))._resized() for k in range(self.order))
        return min(each, key=lambda one: one.misfit)

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns are the weights."""
        domain = self.data.domain
        ports = self.roots.shape[2]
        normal = np.zeros((self.unknowns, self.unknowns))
        gradient = np.zeros(self.unknowns)
        for point, (polynomials, rates, b) in enumerate(zip(self.design, self.rates, self.roots, strict=True)):
            kernels = domain.kernels(-rates)
            shapes = self._by_row[:, 0] * rates * kernels
            by_rate = shapes - self._by_row[:, 0] * rates**2 * domain.slopes(-rates, kernels)
            # Each unknown moves the sum by a column over the rows, times a matrix over the ports.
            columns = np.concatenate([by_rate[..., None], np.repeat(shapes[..., None], ports, axis=2)], axis=2)
            halves = np.einsum("li,kj->klij", np.eye(ports), b)
            matrices = np.concatenate([np.einsum("ki,kj->kij", b, b)[:, None], halves + halves.mT], axis=1)
            columns = columns.reshape(len(columns), -1)
            matrices = matrices.reshape(-1, ports**2)
            residual = self._by_point(self._residual)[:, :, point].reshape(len(columns), -1)
            normal += np.kron(np.outer(polynomials, polynomials), (columns.T @ columns) * (matrices @ matrices.T))
            gradient += np.kron(polynomials, ((columns.T @ residual) * matrices).sum(axis=1))
        return normal, gradient

    def moved(self, step: np.ndarray) -> "FosterSum":
        """Return the sum after that step, with its rates in range."""
        change = step.reshape(self.weights.shape)
        change[..., 0] = np.clip(change[..., 0], -LONGEST_MOVE, LONGEST_MOVE)
        weights = self.weights + change
        weights[..., 0] = self._within_range(weights[..., 0])
        return replace(self, weights=weights)._resized()

    def _within_range(self, log_rates: np.ndarray) -> np.ndarray:
        """Return the polynomials' weights, flattened and shifted so that no point has a rate beyond those allowed."""
        slowest, fastest = np.log(allowed_rates(self.data.domain))
        variations = self.design[:, 1:] @ log_rates[1:]
        factors = (fastest - slowest) / np.maximum(np.ptp(variations, axis=0), fastest - slowest)
        variations *= factors
        constants = np.clip(log_rates[0], slowest - variations.min(axis=0), fastest - variations.max(axis=0))
        return np.vstack([constants, factors * log_rates[1:]])

    def _resized(self) -> "FosterSum":
        """Return it with the best size for each term. Steps alone would creep along the valleys of the misfit."""
        shapes = self._by_row * self._shapes(self.data.domain)
        values = self._by_point(self._by_row * self.data.values)
        over_rows = np.einsum("rpk,rpl->pkl", shapes, shapes, optimize=True)
        gram = (over_rows * (self.roots @ self.roots.mT) ** 2).sum(axis=0)
        by_ports = np.einsum("rpk,ripj->pkij", shapes, values, optimize=True)
        overlaps = np.einsum("pkij,pki,pkj->k", by_ports, self.roots, self.roots)
        lengths = np.sqrt(np.diag(gram))
        L = np.linalg.cholesky(gram / np.outer(lengths, lengths) + _RIDGE * np.eye(self.order))
        factors = nnls(L.T, np.linalg.solve(L, overlaps / lengths), maxiter=100 * self.order)[0] / lengths
        weights = self.weights.copy()
        weights[..., 1:] *= np.sqrt(np.maximum(factors, _MOST_SHRINKING))[:, None]
        resized = replace(self, weights=weights)
        return min(self, resized, key=lambda one: one.misfit)

    @property
    def _by_row(self) -> np.ndarray:
        return np.reshape(self.row_weights, (-1, 1, 1))

    def _by_point(self, values: np.ndarray) -> np.ndarray:
        """Return data with the axes (rows, ports, points, ports)."""
        return values.reshape(*values.shape[:2], len(self.design), -1)

    def _shapes(self, domain: Domain) -> np.ndarray:
        """Return each term's response for R = 1, shape (rows, points, terms)."""
        kernels = domain.kernels(-self.rates.ravel())
        return self.rates * kernels.reshape(len(kernels), *self.rates.shape)

    @cached_property
    def _residual(self) -> np.ndarray:
        return self._by_row * (self.data.values - self.response(self.data.domain))
