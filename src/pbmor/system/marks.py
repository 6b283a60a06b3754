"""What the rewriting of a system for some task has left in it. A user's system has no marks."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pbmor.linalg.arrays import Matrix, is_sparse
from pbmor.system.ports.dependent_inputs import Products
from pbmor.system.terms.affine import AffineMatrix


class Required(NamedTuple):
    """Columns that every pair of bases must start with."""

    right: np.ndarray
    left: np.ndarray


class Algebraic(NamedTuple):
    """Which of the equations and states have no mass of their own."""

    equations: np.ndarray  # (order,), of booleans
    states: np.ndarray


@dataclass(frozen=True)
class Marks:
    products: Products | None = None  # further inputs and outputs, which stand for coefficients that name inputs
    left_out: AffineMatrix | None = None  # C x0, which a system at rest lacks; kept if inputs multiply outputs
    added_inputs: int = 0  # the last ones, which stand for x0 and f
    field_outputs: int = 0  # the last ones, which are random sums over the field
    observes_basis: bool = False  # a simulation gives the field in place of the outputs
    relaxed: Algebraic | None = None  # constraints that were given a tiny mass
    required: Required | None = None

    def transformed(self, left: Matrix, right: Matrix) -> "Marks":
        """A projection mixes the constraints with the other equations."""
        relaxed = None
        if self.relaxed and is_sparse(left) and is_sparse(right):
            equations, states = self.relaxed
            relaxed = Algebraic(equations=abs(left) @ equations > 0, states=abs(right).T @ states > 0)
        return replace(self, relaxed=relaxed, required=None)
