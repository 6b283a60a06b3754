"""A sum of stable modes, each with a residue of rank one, that is fitted to data by variable projection.

A mode has a pole and a direction among the inputs. What it gives to each output then follows by linear least squares.
See G. Golub and V. Pereyra, "Separable nonlinear least squares: the variable projection method and its applications",
Inverse Problems 19 (2003). The Jacobian is Kaufman's, which they describe.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbmor.identification.domains import LONGEST_MOVE, Domain, allowed_rates, starting_poles
from pbmor.identification.projection import Projection
from pbmor.linalg.arrays import reciprocal, thinned

_LEAST_DAMPING = 1e-7  # of a pair, so that rounding leaves it stable
_SAMPLES_FOR_A_START = 1000
_POWER_STEPS = 3


class Data(NamedTuple):
    """Responses, in which the points of the parameters count as further outputs."""

    domain: Domain
    values: np.ndarray  # (rows, inputs, outputs)
    has_feedthrough: bool

    def take(self, samples: np.ndarray) -> "Data":
        """Return some of the samples."""
        return self._replace(domain=self.domain.take(samples), values=self.values[self.domain.rows_of(samples)])

    def at_each_of(self, points: int) -> list["Data"]:
        """Return the data of each of so many points."""
        return [self._replace(values=one) for one in np.split(self.values, points, axis=2)]


@dataclass(frozen=True)
class Modes:
    """A guess for `minimised`. A complex pole stands for a pair, and so for two states."""

    data: Data
    poles: np.ndarray  # (modes,), complex
    directions: np.ndarray  # (inputs, modes), complex

    @classmethod
    def none(cls, data: Data) -> "Modes":
        """Return the sum of no modes."""
        return cls(data, np.empty(0, complex), np.empty((data.values.shape[1], 0), complex))

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.poles) + int(self._is_pair.sum())

    @property
    def unknowns(self) -> int:
        """How many numbers are fitted."""
        return self.order * sum(self.data.values.shape[1:])

    @cached_property
    def misfit(self) -> float:
        """The norm of the residual."""
        return float(np.linalg.norm(self._projection.residual))

    @property
    def slowest_rate(self) -> float:
        """The size of the least pole."""
        return float(np.abs(self.poles).min())

    def fitted_to(self, data: Data) -> "Modes":
        """Return the same poles and directions, with the residues for other data."""
        return Modes(data, self.poles, self.directions)

    def response(self, domain: Domain) -> np.ndarray:
        """Return the values in any domain."""
        columns = self._columns(domain, domain.kernels(self.poles))
        return (columns @ self._projection.weights).reshape(-1, *self.data.values.shape[1:])

    def extended(self, room: int) -> Iterator["Modes"]:
        """Yield it with the real pole that explains most of the residual, and with a pair if that explains far more."""
        data = self.data
        poles, rows, kernels = _dictionary(data.domain)
        residual = self._projection.residual.reshape(data.values.shape)[rows]
        overlaps = np.tensordot(kernels.conj(), residual, axes=(0, 0))  # (poles, inputs, outputs)
        gains, directions = _leading_directions(overlaps)
        is_pair = poles.imag > 0
        gains = gains * np.where(is_pair, np.sqrt(2), 1)  # a pair adds both the real and the imaginary part
        real = int(np.argmax(gains * ~is_pair))
        pair = int(np.argmax(gains * is_pair))
        for best in [real, pair] if room > 1 and gains[pair] > gains[real] else [real]:
            direction = directions[best] if is_pair[best] else directions[best].real
            yield Modes(data, np.append(self.poles, poles[best]), np.column_stack([self.directions, direction]))

    def without_weakest(self) -> "Modes":
        """Return it without the mode that the others make up for best."""
        of_states = self._projection.losses
        losses = of_states[: len(self.poles)].copy()
        losses[self._is_pair] += of_states[len(self.poles) : self.order]
        weakest = int(losses.argmin())
        return Modes(self.data, np.delete(self.poles, weakest), np.delete(self.directions, weakest, axis=1))

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns are the log of each decay rate, each direction, and for pairs the imaginary parts of both."""
        changes, mode = self._changes()
        is_pair = self._is_pair[mode]
        residues = self.residues[mode]
        # The model moves by Re(change residue), which is a sum of one or two products of a column and a row.
        columns = np.hstack([changes.real, changes[:, is_pair].imag])
        rows = np.vstack([residues.real, -residues[is_pair].imag])
        to_unknowns = np.hstack([np.eye(len(mode)), np.eye(len(mode))[:, is_pair]])
        columns = self._projection.beyond(columns)
        normal = to_unknowns @ ((columns.T @ columns) * (rows @ rows.T)) @ to_unknowns.T
        return normal, to_unknowns @ ((columns.T @ self._projection.residual) * rows).sum(axis=1)

    def moved(self, step: np.ndarray) -> "Modes":
        """Return the modes after that step, with their poles stable and in range."""
        width = self._unknowns_per_state
        real_parts, imaginary_parts = np.split(step, [width * len(self.poles)])
        change = np.zeros((1 + len(self.directions), len(self.poles)), complex)
        change[:width] = real_parts.reshape(width, -1)
        change[:width, self._is_pair] += 1j * imaginary_parts.reshape(width, -1)
        frequencies = np.abs(self.poles.imag + self.poles.real * change[0].imag)
        decay = -self.poles.real * np.exp(np.clip(change[0].real, -LONGEST_MOVE, LONGEST_MOVE))
        poles = within_range(self.data.domain, decay, frequencies, self._is_pair)
        directions = self.directions + change[1:]
        return Modes(self.data, poles, directions / np.linalg.norm(directions, axis=0))

    @cached_property
    def residues(self) -> np.ndarray:
        """What each mode gives to each output, shape (modes, outputs)."""
        weights = self._projection.weights
        residues = weights[: len(self.poles)].astype(complex)
        residues[self._is_pair] -= 1j * weights[len(self.poles) : self.order]
        return residues

    @property
    def D(self) -> np.ndarray:
        """The feedthrough."""
        _, inputs, outputs = self.data.values.shape
        return self._projection.weights[self.order :].T if self.data.has_feedthrough else np.zeros((outputs, inputs))

    def realisation(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a real A, B and C. A is block diagonal, and each mode's rows of B are as long as its columns of C."""
        sizes = np.sqrt(np.linalg.norm(self.residues, axis=1))
        B, C = real_matrices(self.directions * sizes, self.residues * reciprocal(sizes)[:, None], self._is_pair)
        return state_matrix(self.poles), B, C

    @cached_property
    def _is_pair(self) -> np.ndarray:
        return self.poles.imag > 0

    @property
    def _unknowns_per_state(self) -> int:
        """Those that are iterated. With one input, a direction has nothing to choose."""
        return 1 + len(self.directions) if len(self.directions) > 1 else 1

    @cached_property
    def _kernels(self) -> np.ndarray:
        return self.data.domain.kernels(self.poles)

    def _columns(self, domain: Domain, kernels: np.ndarray) -> np.ndarray:
        """Return the real parts of all modes, the imaginary parts of the pairs, and any columns for D."""
        modes = _for_each_input(kernels, self.directions)
        columns = [modes.real, modes[:, self._is_pair].imag]
        if self.data.has_feedthrough:
            constant = domain.feedthrough()
            constant = np.ones(len(domain.samples)) if constant is None else constant
            columns.append(_for_each_input(constant[:, None], np.eye(len(self.directions))))
        return np.hstack(columns)

    def _changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how a mode's column changes with each unknown, and which mode that is."""
        slopes = self.data.domain.slopes(self.poles, self._kernels)
        by_real_parts = [_for_each_input(self.poles.real * slopes, self.directions)]
        if self._unknowns_per_state > 1:
            by_real_parts += [_for_each_input(self._kernels, unit[:, None]) for unit in np.eye(len(self.directions))]
        modes = np.tile(np.arange(len(self.poles)), len(by_real_parts))
        changes = np.hstack(by_real_parts)
        is_pair = self._is_pair[modes]
        if not is_pair.any():
            return changes.real, modes
        return np.hstack([changes, 1j * changes[:, is_pair]]), np.r_[modes, modes[is_pair]]

    @cached_property
    def _projection(self) -> Projection:
        columns = self._columns(self.data.domain, self._kernels)
        return Projection(columns, self.data.values.reshape(-1, self.data.values.shape[2]))


def by_states(values: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Return a column for each state, from a complex one for each mode: its real part, and any imaginary part."""
    is_state = np.column_stack([np.ones(len(is_pair), bool), is_pair])
    return np.stack([values.real, values.imag], axis=2)[:, is_state]


def real_matrices(directions: np.ndarray, residues: np.ndarray, is_pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return B and C."""
    return by_states(directions, is_pair).T, by_states(residues.T.conj(), is_pair)


def state_matrix(poles: np.ndarray) -> np.ndarray:
    """Return the real, block diagonal matrix with those poles, and with the conjugates of the complex ones."""
    widths = 1 + (poles.imag > 0)
    below = np.zeros(widths.sum())
    below[np.cumsum(widths) - 1] = poles.imag
    return np.diag(np.repeat(poles.real, widths)) + np.diag(below[1:], -1) - np.diag(below[1:], 1)


def within_range(domain: Domain, decay: np.ndarray, frequencies: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Return the nearest poles that are stable, and that the samples can place."""
    slowest, fastest = allowed_rates(domain)
    frequencies = np.where(is_pair, np.clip(frequencies, slowest, fastest), 0)
    return 1j * frequencies - np.clip(decay, np.where(is_pair, _LEAST_DAMPING * frequencies, slowest), fastest)


def _for_each_input(kernels: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return each kernel times its direction, shape (rows * inputs, modes)."""
    directions = directions if directions.imag.any() else directions.real
    products = kernels[:, None] * directions
    return products.reshape(len(kernels) * len(directions), products.shape[2])


@functools.lru_cache(maxsize=1)
def _dictionary(domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the poles to try, some rows, and the poles' kernels of length 1 in those."""
    samples = thinned(np.arange(len(domain.samples)), _SAMPLES_FOR_A_START)
    poles = starting_poles(domain)
    kernels = domain.take(samples).kernels(poles)
    return poles.astype(complex), domain.rows_of(samples), kernels / np.linalg.norm(kernels, axis=0)


def _leading_directions(overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return about the largest singular value and its left vector for each matrix, by the power method."""
    squares = overlaps @ overlaps.conj().mT
    vectors = squares[np.arange(len(squares)), :, np.linalg.norm(overlaps, axis=2).argmax(axis=1)]
    for _ in range(_POWER_STEPS):
        vectors = np.einsum("pij,pj->pi", squares, vectors * reciprocal(np.linalg.norm(vectors, axis=1))[:, None])
    sizes = np.linalg.norm(vectors, axis=1)
    return np.sqrt(sizes), vectors * reciprocal(sizes)[:, None]
