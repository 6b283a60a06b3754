"""Second-order systems, held as first-order ones in the state x = [q; v]:

    [ I  0 ]      [  0   I ]              [       0             0     ]           [ 0 ]     [ 0 ]
    [ 0  M ] x' = [ -K  -D ] x + sum_j    [ -N_stiffness  -N_damping  ] x u_j  +  [ B ] u + [ f ]

A coordinate with neither mass nor damping has a zero in E's identity. Its velocity is then held at 0, which keeps the
index at 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Values
from pbmor.linalg.arrays import Matrix, absolute_row_sums, dense, is_sparse, is_symmetric
from pbmor.linalg.dissection import Dissection, dissection_of
from pbmor.linalg.interface import Solver
from pbmor.linalg.large import LARGE_ORDER
from pbmor.linalg.solvers import factorize
from pbmor.system.input_range import resting_input
from pbmor.system.parameters import ParameterSpace, Point
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.algebra import block, constant, joined, negated, placed
from pbmor.system.transformations import coordinates

_SMALL_ORDER = 100  # up to it, the first-order matrix is factorised as quickly


class Frozen(NamedTuple):
    """At one parameter point and one value of the inputs."""

    M: Matrix
    D: Matrix
    K: Matrix

    def dynamic_stiffness(self, s: complex) -> Matrix:
        return s * s * self.M + s * self.D + self.K


class Mechanics(NamedTuple):
    mass: AffineMatrix
    damping: AffineMatrix
    stiffness: AffineMatrix
    N_damping: tuple[AffineMatrix, ...]  # one per input
    N_stiffness: tuple[AffineMatrix, ...]
    resting_input: np.ndarray | None = None

    @classmethod
    def of(cls, system: System) -> "Mechanics":
        q, v = halves(system)
        return cls(
            mass=block(system.E, v, v),
            damping=negated(block(system.A, v, v)),
            stiffness=negated(block(system.A, v, q)),
            N_damping=tuple(negated(block(N, v, v)) for N in system.N),
            N_stiffness=tuple(negated(block(N, v, q)) for N in system.N),
            resting_input=resting_input(system),
        )

    def matrices(self) -> Iterator[Matrix]:
        """Every term, without its coefficient."""
        parts = (self.mass, self.damping, self.stiffness, *self.N_damping, *self.N_stiffness)
        return (term.matrix for part in parts for term in part.terms)

    def mapped(self, function: Callable[[Matrix], Matrix]) -> "Mechanics":
        """The function is called in the order of `matrices`."""

        def of_terms(part: AffineMatrix) -> tuple[Term, ...]:
            return tuple(term._replace(matrix=function(term.matrix)) for term in part.terms)

        masses = of_terms(self.mass)  # there is always one
        mass = AffineMatrix(masses[0].matrix.shape, masses, sparse=is_sparse(masses[0].matrix))

        def of_part(part: AffineMatrix) -> AffineMatrix:
            return replace(mass, terms=of_terms(part))

        return Mechanics(
            mass=mass,
            damping=of_part(self.damping),
            stiffness=of_part(self.stiffness),
            N_damping=tuple(map(of_part, self.N_damping)),
            N_stiffness=tuple(map(of_part, self.N_stiffness)),
            resting_input=self.resting_input,
        )

    def at(self, values: Values, u: np.ndarray | None = None) -> Frozen:
        """Without u, the inputs rest."""
        D = self.damping.at(values)
        K = self.stiffness.at(values)
        u = self.resting_input if u is None else u
        for u_j, on_D, on_K in zip(() if u is None else u, self.N_damping, self.N_stiffness, strict=False):
            D = D + u_j * on_D.at(values) if on_D.terms else D
            K = K + u_j * on_K.at(values) if on_K.terms else K
        return Frozen(M=self.mass.at(values), D=D, K=K)

    def is_static(self) -> np.ndarray:
        """Which coordinates have neither mass nor damping."""
        terms = [term for part in (self.mass, self.damping, *self.N_damping) for term in part.terms]
        return sum((absolute_row_sums(term.matrix.T) for term in terms), np.zeros(self.mass.shape[0])) == 0

    def square_terms(self) -> dict[str, Any]:
        """E, A and N."""
        n = self.mass.shape[0]
        sparse = self.stiffness.sparse

        def diagonal(entries: np.ndarray) -> AffineMatrix:
            return constant(sp.diags_array(entries, format="csr")).stored(sparse=sparse)

        def forces(by_position: AffineMatrix, by_velocity: AffineMatrix) -> AffineMatrix:
            return placed(negated(joined([[by_position, by_velocity]])), (2 * n, 2 * n), row=n)

        return {
            "E": joined([[diagonal(1.0 * ~self.is_static()), None], [None, self.mass]]),
            "A": joined([[None, diagonal(np.ones(n))], [negated(self.stiffness), negated(self.damping)]]),
            "N": [forces(*pair) for pair in zip(self.N_stiffness, self.N_damping, strict=True)],
        }


def halves(system: System) -> tuple[slice, slice]:
    """Of the state: the positions and the velocities."""
    return slice(system.order // 2), slice(system.order // 2, None)


def as_second_order(system: System) -> System:
    """Return a system that has those blocks as one that knows it."""
    solver = MechanicalSolver(Mechanics.of(system), system.parameters) if system.order > _SMALL_ORDER else None
    return system.with_(is_second_order=True, field_has_velocities=True, own_solver=solver or system.own_solver)


def with_blocks_of(original: System, changed: System) -> System:
    """Return the changed system as one of second order if the original is. The change must have kept the blocks."""
    return as_second_order(changed) if original.is_second_order else changed


def in_coordinates(system: System, T: Matrix, mechanics: Mechanics | None = None) -> System:
    """Galerkin projection with q = T z, which keeps the form and any symmetry. x0 must lie in the span of T.

    `mechanics` is the projected one, if the caller has it.
    """
    q, v = halves(system)
    mechanics = mechanics or Mechanics.of(system).mapped(lambda M: congruent(M, T))

    def on_states(X: Matrix) -> Matrix:
        X = dense(X)
        return np.vstack([coordinates(T, X[q]), coordinates(T, X[v])])

    def on_equations(X: Matrix) -> Matrix:
        X = dense(X)
        return np.vstack([coordinates(T, X[q]), T.T @ X[v]])

    def on_forces(X: Matrix) -> Matrix:
        forces = sp.csr_array(T.T @ X[v])
        return sp.vstack([sp.csr_array(forces.shape), forces], format="csr")

    def on_columns(X: Matrix) -> Matrix:
        parts = [X[:, q] @ T, X[:, v] @ T]
        return sp.hstack(parts, format="csr") if is_sparse(parts[0]) else np.hstack(parts)

    result = system.replaced(
        **mechanics.square_terms(),
        B=system.B.transformed(on_equations),
        C=system.C.transformed(on_columns),
        f=system.f.transformed(on_equations),
        x0=system.x0.transformed(on_states),
        pointwise=[replace(law, readers=on_columns(law.readers), into=on_forces(law.into)) for law in system.pointwise],
    )
    return as_second_order(result.with_(basis=None if system.basis is None else on_columns(system.basis)))


def congruent(M: Matrix, T: Matrix) -> Matrix:
    """T' M T, and exactly symmetric if M is."""
    product = T.T @ (M @ T)
    product = (product + product.T) / 2 if is_symmetric(M) else product
    return sp.csr_array(product) if is_sparse(product) else product


class MechanicalSolver:
    """Solves with s^2 M + s D + K, which has half the rows of sE - A and is symmetric where the model is."""

    def __init__(self, mechanics: Mechanics, parameters: ParameterSpace) -> None:
        self.mechanics = mechanics._replace(resting_input=None)
        self.parameters = parameters
        self.moves = 1.0 * ~mechanics.is_static()

    def factorize(self, s: complex, point: Point, u: np.ndarray | None) -> Solver:
        at = self.mechanics.at(self.parameters.columns(point[None]), u)
        return _BlockSolver(self.factorize_positions(at, s), momentum=s * at.M + at.D, rates=s * self.moves)

    def factorize_positions(self, at: Frozen, s: complex) -> Solver:
        def row_sizes(columns: np.ndarray | None) -> np.ndarray:
            sizes = [absolute_row_sums(matrix, columns) for matrix in at]
            return abs(s) ** 2 * sizes[0] + abs(s) * sizes[1] + sizes[2]

        name = f"s^2 M + s D + K at the shift s = {s:.6g}"
        return factorize(at.dynamic_stiffness(s), name, row_sizes, self.dissection)

    @cached_property
    def dissection(self) -> Dissection | None:
        is_large = self.mechanics.stiffness.sparse and len(self.moves) >= LARGE_ORDER
        return dissection_of(*self.mechanics.matrices()) if is_large else None


class _BlockSolver(NamedTuple):
    positions: Solver
    momentum: Matrix  # s M + D
    rates: np.ndarray  # s, or 0 for a static coordinate

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        first, second = np.split(F, 2)
        if transposed:
            by_force = self.positions.solve(first + (self.rates * second.T).T, transposed=True)
            return np.concatenate([self.momentum.T @ by_force - second, by_force])
        q = self.positions.solve(second + self.momentum @ first)
        return np.concatenate([q, (self.rates * q.T).T - first])
