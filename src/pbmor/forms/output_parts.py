"""The parts of outputs that the inputs multiply. They follow the outputs that they add to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbmor.errors import PbmorError
from pbmor.system.ports.dependent_inputs import Products


class PartError(PbmorError):
    """The factor of a part is not finite. `index` is that of the inputs at which it is not."""

    def __init__(self, message: str, index: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.index = index


@dataclass(frozen=True, eq=False)
class OutputParts(Products):
    """Each part is multiplied by a product's factor, and added to the output that is its port."""

    outputs: int = 0  # of the given system

    @cached_property
    def sums(self) -> np.ndarray:
        """Which output each part adds to, as ones in a matrix of shape (parts, outputs)."""
        return np.eye(self.outputs)[np.array([product.port for product in self.products], dtype=int)]

    def finite_factors(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the `factors`, or raise an error that names one which is not finite."""
        factors = self.factors(points, u)
        for *index, k in np.argwhere(~np.isfinite(factors))[:1]:
            raise PartError(f"the coefficient '{self.products[k].factor.text}' of C is not finite", tuple(index))
        return factors

    def joined(self, y: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the given system's outputs. On its last axis, y has the outputs without their parts, and the parts."""
        return y[..., : self.outputs] + (factors * y[..., self.outputs :]) @ self.sums

    def shared_out(self, allowed: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Share the error that each output is allowed among it and its parts, so that theirs add up to no more.

        `allowed` has the outputs on its last axis, and `factors` the shape (..., times, parts).
        """
        each = np.broadcast_to(allowed / (1 + self.sums.sum(axis=0)), (*factors.shape[:-2], self.outputs))
        with np.errstate(divide="ignore"):
            of_parts = each[..., self.sums.argmax(axis=1)] / np.abs(factors).max(axis=-2)
        return np.concatenate([each, of_parts], axis=-1)
