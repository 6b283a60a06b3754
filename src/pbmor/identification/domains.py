"""What a pole adds to a step response, or to a frequency response.

Both kinds of data are real rows. A pole s with the residue r adds Re(r g(s)) to them, which counts its conjugate too.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pbmor.linalg.arrays import thinned

LONGEST_MOVE = 2.0  # of the logarithm of a rate, in one step of an iteration
_PER_DECADE = 4  # real poles that are tried as a start
_DAMPINGS = (0.3, 0.05, 0.01)  # of the pairs that are
_MOST_RESONANCES = 300
_FASTER = 10  # than the samples show, a pole may be
_SLOWER = 100  # likewise


@dataclass(frozen=True, eq=False)
class Domain(ABC):
    """The times or the frequencies of the samples."""

    samples: np.ndarray
    slower: float = _SLOWER  # than the samples show, a pole may be

    def take(self, samples: np.ndarray) -> Self:
        """Return the domain of some samples."""
        return replace(self, samples=self.samples[samples])

    def confined(self) -> Self:
        """Return the domain with no room for poles that are slower than its samples show."""
        return replace(self, slower=1)

    @abstractmethod
    def rows_of(self, samples: np.ndarray) -> np.ndarray:
        """Return the rows that belong to those samples."""

    @abstractmethod
    def kernels(self, poles: np.ndarray) -> np.ndarray:
        """Return g, shape (rows, poles)."""

    @abstractmethod
    def slopes(self, poles: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        """Return the derivative of g, given g itself."""

    @abstractmethod
    def feedthrough(self) -> np.ndarray | None:
        """Return what D adds to the rows, or None if they cannot tell it from a quick pole."""

    @abstractmethod
    def rates(self) -> tuple[float, float]:
        """Return the slowest and the fastest rate that the samples show."""

    @abstractmethod
    def starting_pairs(self) -> Iterator[np.ndarray]:
        """Yield complex poles to try."""


def starting_poles(domain: Domain, *, only_real: bool = False) -> np.ndarray:
    """Return poles that cover the samples so densely that any true one is near some of them."""
    slowest, fastest = domain.rates()
    real = -np.geomspace(slowest, fastest, 2 + int(_PER_DECADE * np.log10(fastest / slowest)))
    return real if only_real else np.concatenate([real, *domain.starting_pairs()])


def allowed_rates(domain: Domain) -> tuple[float, float]:
    """Return the bounds on a pole's size. Beyond them the samples cannot place it."""
    slowest, fastest = domain.rates()
    return slowest / domain.slower, fastest * _FASTER


class Times(Domain):
    """Of step responses, with a row for each."""

    def rows_of(self, samples: np.ndarray) -> np.ndarray:
        return samples

    def kernels(self, poles: np.ndarray) -> np.ndarray:
        def for_each(some: np.ndarray) -> np.ndarray:
            return np.expm1(np.outer(some, self.samples)) / some[:, None]

        is_pair = poles.imag != 0
        if not is_pair.any():
            return for_each(poles.real).T
        # A complex exponential takes ten times as long as a real one.
        kernels = np.empty((len(poles), len(self.samples)), complex)
        kernels[~is_pair] = for_each(poles[~is_pair].real)
        kernels[is_pair] = for_each(poles[is_pair])
        return kernels.T

    def slopes(self, poles: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        poles = poles if poles.imag.any() else poles.real
        times = self.samples[:, None]
        return times * kernels + (times - kernels) * (1 / poles)

    def feedthrough(self) -> np.ndarray | None:
        return None if self.samples[0] else np.ones(len(self.samples))

    def rates(self) -> tuple[float, float]:
        return 1 / self.samples[-1], 1 / self.samples[self.samples > 0][0]

    def starting_pairs(self) -> Iterator[np.ndarray]:
        """Only swings that the samples resolve until they have died away."""
        slowest, _ = self.rates()
        gaps = np.diff(self.samples)
        for damping in _DAMPINGS:
            lowest = max(slowest, slowest / damping / _FASTER)
            omega = np.exp(np.arange(np.log(lowest), np.log(np.pi / gaps.min()), damping))
            gap_at_decay = np.interp(1 / (damping * omega), self.samples[1:], gaps)
            yield (1j - damping) * omega[omega * gap_at_decay < np.pi]


class Frequencies(Domain):
    """Of frequency responses, whose real parts are the first rows, and whose imaginary parts the others."""

    def rows_of(self, samples: np.ndarray) -> np.ndarray:
        return np.r_[samples, len(self.samples) + samples]

    def kernels(self, poles: np.ndarray) -> np.ndarray:
        omega = self.samples[:, None]
        inverse = -1 / (poles**2 + omega**2)
        return np.vstack([poles * inverse, omega * inverse])

    def slopes(self, poles: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(kernels, 2)
        return np.vstack([real**2 - imaginary**2, 2 * real * imaginary])

    def feedthrough(self) -> np.ndarray | None:
        return np.repeat([1.0, 0.0], len(self.samples))

    def rates(self) -> tuple[float, float]:
        return self.samples[self.samples > 0][0], self.samples[-1]

    def starting_pairs(self) -> Iterator[np.ndarray]:
        """A resonance between each two samples, as narrow as those show, and some broad ones."""
        omega = thinned(self.samples, _MOST_RESONANCES)
        yield 1j * (omega[1:] + omega[:-1]) / 2 - np.diff(omega) / 2
        slowest, fastest = np.log(self.rates())
        yield (1j - _DAMPINGS[0]) * np.exp(np.arange(slowest, fastest, _DAMPINGS[0]))


AT_REST = Frequencies(np.zeros(1))  # its first row is the steady state
