"""Inputs that follow from others: products of the free inputs, and constants."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import Tree, evaluate
from pbmor.system.parameters import ParameterSpace, Point


class Product(NamedTuple):
    """An expression in the free inputs and the parameters, and the input or output that it belongs to, if any."""

    factor: Coefficient
    port: int | None


@dataclass(frozen=True, eq=False)
class Products:
    """Arrays of points and of inputs have the parameters and the inputs on their last axis, and broadcast otherwise."""

    space: ParameterSpace = field(default_factory=ParameterSpace)
    names: tuple[str, ...] = ()  # of the free inputs, as the factors have them
    products: tuple[Product, ...] = ()

    def values(self, points: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters and the free inputs by name."""
        by_name = {name: points[..., k] for k, name in enumerate(self.space)}
        return by_name | {name: u[..., j] for j, name in enumerate(self.names)}

    @np.errstate(all="ignore")
    def factors(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the value of each product's factor, on the last axis."""
        values = self.values(points, u)
        result = np.empty((*np.broadcast_shapes(points.shape[:-1], u.shape[:-1]), len(self.products)))
        for k, (factor, _) in enumerate(self.products):
            result[..., k] = evaluate(factor.tree, values)
        return result

    def require_finite(self, point: Point, u: np.ndarray) -> None:
        """Raise an error that names any factor which is not finite there."""
        for factor, _ in self.products:
            factor.at(self.values(point[None], u[None]))


@dataclass(frozen=True, eq=False)
class DependentInputs(Products):
    """A system's inputs are its free ones, then these products, and then the constants. A user's system has neither.

    A product's value is its factor, times the free input that is its port.
    """

    # Where in their ranges each product is least and greatest, shape (extremes, free inputs).
    extremes: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    constants: int = 0  # so many inputs stay at 1

    @property
    def count(self) -> int:
        """The number of dependent inputs."""
        return len(self.products) + self.constants

    @property
    def columns(self) -> slice:
        """Where the products stand among all inputs."""
        return slice(len(self.names), len(self.names) + len(self.products))

    @cached_property
    def vary_with_parameters(self) -> bool:
        """Whether any product differs from one parameter point to the next."""
        return any(product.factor.parameters & self.space.keys() for product in self.products)

    @property
    def trees(self) -> list[Tree]:
        """The expression of each product."""
        return [g.tree if port is None else ("*", g.tree, self.names[port]) for g, port in self.products]

    def free_inputs_of(self, product: Product) -> list[int]:
        """Return the indices of the inputs that a product depends on."""
        return [j for j, name in enumerate(self.names) if name in product.factor.parameters or j == product.port]

    def filled(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the inputs with the products set from the free ones. There need be no room for them yet."""
        if not self.products:
            return u
        products = self.factors(points, u)
        for k, (_, port) in enumerate(self.products):
            products[..., k] *= 1 if port is None else u[..., port]
        u = np.broadcast_to(u, (*products.shape[:-1], u.shape[-1]))
        return np.concatenate([u[..., : self.columns.start], products, u[..., self.columns.stop :]], axis=-1)
