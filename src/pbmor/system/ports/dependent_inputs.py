"""The further inputs and outputs of a system that stands for one whose coefficients name inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import Tree, evaluate
from pbmor.system.parameters import ParameterSpace


class Product(NamedTuple):
    """A further input is the factor times the input with that number, if any. A further output adds to that one."""

    factor: Coefficient
    port: int | None


@dataclass(frozen=True, eq=False)
class Products:
    """The further inputs follow the real ones, and so do the further outputs.

    Arrays of points and of inputs have the parameters and the inputs on their last axis, and broadcast in the others.
    """

    space: ParameterSpace
    input_labels: tuple[str, ...]  # of the real ones
    output_labels: tuple[str, ...] | None
    names: tuple[str, ...]  # of the real inputs, as coefficients have them
    real_outputs: int
    inputs: tuple[Product, ...]
    outputs: tuple[Product, ...]
    extremes: np.ndarray  # (places, real inputs): where in their ranges each further input is least and greatest

    @property
    def columns(self) -> slice:
        """Where the further inputs stand among all."""
        return slice(len(self.names), len(self.names) + len(self.inputs))

    @cached_property
    def name_parameters(self) -> bool:
        """Whether any further input differs from one parameter point to the next."""
        return any(product.factor.parameters & self.space.keys() for product in self.inputs)

    @cached_property
    def sums(self) -> np.ndarray:
        """Which real output each further one adds to, as ones in a matrix of shape (further, real)."""
        return np.eye(self.real_outputs)[np.array([product.port for product in self.outputs], dtype=int)]

    @property
    def input_trees(self) -> list[Tree]:
        """The expression of each further input."""
        return [
            one.factor.tree if one.port is None else ("*", one.factor.tree, self.names[one.port]) for one in self.inputs
        ]

    def real_inputs_of(self, product: Product) -> list[int]:
        """Return the indices of the inputs that a further input depends on."""
        return [j for j, name in enumerate(self.names) if name in product.factor.parameters or j == product.port]

    def filled(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the inputs with the further ones set from the real ones. There need be no room for them yet."""
        further = self._factors(self.inputs, points, u)
        for k, (_, index) in enumerate(self.inputs):
            further[..., k] *= 1 if index is None else u[..., index]
        u = np.broadcast_to(u, (*further.shape[:-1], u.shape[-1]))
        return np.concatenate([u[..., : self.columns.start], further, u[..., self.columns.stop :]], axis=-1)

    def output_factors(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return what each further output is multiplied by."""
        return self._factors(self.outputs, points, u)

    def joined(self, outputs: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the real outputs, from all outputs on the last axis and the `output_factors`."""
        return outputs[..., : self.real_outputs] + (factors * outputs[..., self.real_outputs :]) @ self.sums

    def values(self, points: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters and the real inputs by name."""
        by_name = {name: points[..., k] for k, name in enumerate(self.space)}
        return by_name | {name: u[..., j] for j, name in enumerate(self.names)}

    @np.errstate(all="ignore")
    def _factors(self, products: tuple[Product, ...], points: np.ndarray, u: np.ndarray) -> np.ndarray:
        values = self.values(points, u)
        result = np.empty((*np.broadcast_shapes(points.shape[:-1], u.shape[:-1]), len(products)))
        for k, (factor, _) in enumerate(products):
            result[..., k] = evaluate(factor.tree, values)
        return result
