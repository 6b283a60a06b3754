"""A system at one parameter point."""

import functools
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, SingularError
from pbmor.expressions.coefficient import Derivative
from pbmor.linalg.arrays import Matrix, absolute_row_sums, dense, is_sparse
from pbmor.linalg.interface import Solver
from pbmor.linalg.large import LARGE_ORDER, mass_solver
from pbmor.linalg.solvers import factorize
from pbmor.system.evaluation.factorisation_costs import dissection_for
from pbmor.system.evaluation.law_values import LawValues
from pbmor.system.evaluation.quadratic_values import QuadraticValues
from pbmor.system.evaluation.solver_cache import SolverCache
from pbmor.system.input_range import resting_input
from pbmor.system.parameters import Point
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System
from pbmor.system.terms.laws import Law
from pbmor.system.terms.pairs import Pairs
from pbmor.system.terms.table import MATRIX_NAMES, VECTOR_NAMES


class Matrices:
    """A system's matrices at one parameter point, as `BilinearSystem.matrices` returns them.

    Each is added up when it is first used.

    Attributes
    ----------
    E, A : array or sparse array of shape (order, order)
    N : list of those, one per input
    B : array of shape (order, inputs)
    C : array of shape (outputs, order)
    D : array of shape (outputs, inputs)
    H : array or sparse array of shape (order, order**2)
    f, x0 : array of shape (order,)
    pointwise : the system's laws, which no matrix holds
    """

    E: Matrix
    A: Matrix
    N: list[Matrix]
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    H: Matrix
    f: np.ndarray
    x0: np.ndarray

    def __init__(self, system: System, point: Point, derivative: Derivative = (), u: np.ndarray | None = None) -> None:
        """`u` holds the inputs' values, for coefficients that name them."""
        self.system = system
        self.point = point
        self._u = u
        self._derivative = derivative
        self._derivatives: dict[Derivative, Matrices] = {}

    @classmethod
    def at_centre(cls, system: System) -> Self:
        return cls(system, system.parameters.centre())

    def by_name(self) -> dict[str, Matrix | list[Matrix]]:
        return {name: getattr(self, name) for name in MATRIX_NAMES}

    def derivative(self, names: Derivative) -> "Matrices":
        """The derivative of every matrix by the named parameters."""
        key = tuple(sorted(names))
        if key and key not in self._derivatives:
            self._derivatives[key] = Matrices(self.system, self.point, key, self._u)
        return self._derivatives.get(key, self)

    @cached_property
    def pairs(self) -> Pairs:
        """H, in the form that it is applied in."""
        return Pairs.of(self.H)

    @cached_property
    def laws(self) -> list[LawValues]:
        """The pointwise laws, in the form that they are applied in."""
        return [LawValues(law, self.system, self.point) for law in self.system.pointwise]

    @cached_property
    def nonlinear_terms(self) -> list[LawValues | QuadraticValues]:
        """The laws and any quadratic term. Each gives its rates and their derivatives."""
        quadratic = [QuadraticValues(self.system.H, self._values("H"))] if self.system.has("H") else []
        return [*self.laws, *quadratic]

    @property
    def pointwise(self) -> tuple[Law, ...]:
        return self.system.pointwise

    @cached_property
    def middle_input(self) -> np.ndarray:
        """What laws are linearised at, where no input is given."""
        bounds = self.system.input_range
        return np.zeros(self.system.inputs) if bounds is None else bounds.mean(axis=1)

    def law_jacobian(self, x: np.ndarray, u: np.ndarray) -> Matrix:
        """Return the laws' derivative by the state, in the storage of A."""
        return sum(self._stored_like_A(law.jacobian(x, u)) for law in self.laws)

    def frozen(self, u: np.ndarray | None, x: np.ndarray | None = None) -> Matrix:
        """Return A + sum_j u_j N_j, the dynamics under a constant input. With a state, it is the whole Jacobian."""
        A = self.A
        if x is not None:
            for term in self.nonlinear_terms:
                A = A + self._stored_like_A(term.jacobian(x, self.middle_input if u is None else u))
        return A if u is None else sum((u[j] * self.N[j] for j in self.system.bilinear_inputs), A)

    def rates(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return E x' at one state and input."""
        bilinear = self.frozen(u) @ x + self.B @ u + self.f
        return sum((term.rates(x[None], u[None])[0] for term in self.nonlinear_terms), bilinear)

    def resolvent(self, s: complex) -> Solver:
        """Return a solver with sE - A. It is factorised once for each shift, as far as the memory goes."""
        return self._resolvents.get(s, functools.partial(self.factorize, s))

    def factorize(self, s: complex, u: np.ndarray | None = None, x: np.ndarray | None = None) -> Solver:
        """Solves with sE - `frozen`. Not kept."""
        s = s.real if s.imag == 0 else s
        own = None if x is not None and self.system.is_nonlinear else self.system.own_solver
        solver = own and own.factorize(s, self.point, u)
        if solver:
            return solver

        def row_sizes(columns: np.ndarray | None) -> np.ndarray:
            if columns is None:
                return abs(s) * self.row_sizes[0] + self.row_sizes[1]
            return abs(s) * absolute_row_sums(self.E, columns) + absolute_row_sums(self.A, columns)

        name = f"sE - A at the shift s = {s:.6g} ({self.describe()})"
        sizes = None if x is not None and self.laws else row_sizes
        return factorize(s * self.E - self.frozen(u, x), name, sizes, dissection_for(self.system))

    def factorize_mass(self) -> Solver:
        solver = mass_solver(self.E) if self.system.order >= LARGE_ORDER and is_sparse(self.E) else None
        if solver:
            return solver
        try:
            return factorize(self.E, "E")
        except SingularError:
            raise SingularError(f"E is singular ({self.describe()}), and this task needs an invertible E") from None

    @cached_property
    def row_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of E and of A."""
        return absolute_row_sums(self.E), absolute_row_sums(self.A)

    @cached_property
    def fastest_rate(self) -> float:
        """The size of the fastest pole at the resting input, roughly."""
        A = self.frozen(resting_input(self.system))
        A = A + self.law_jacobian(self.x0, self.middle_input) if self.laws else A
        E_sizes = self.row_sizes[0]
        A_sizes = self.row_sizes[1] if A is self.A else absolute_row_sums(A)
        has_mass = E_sizes > 0
        if self.system.is_second_order:
            is_velocity = np.arange(self.system.order) >= self.system.order // 2
            stiffness, damping = (absolute_row_sums(A, 1.0 * part) for part in (~is_velocity, is_velocity))
            A_sizes = is_velocity * (np.sqrt(stiffness * E_sizes) + damping)
        return float((A_sizes[has_mass] / E_sizes[has_mass]).max(initial=0.0)) or 1.0

    def describe(self) -> str:
        return self.system.parameters.describe(self.point)

    @cached_property
    def _resolvents(self) -> SolverCache[complex]:
        return SolverCache(self.system)

    def _stored_like_A(self, M: Matrix) -> Matrix:
        return sp.csr_array(M) if self.system.A.sparse else dense(M)

    def _values(self, name: str) -> dict[str, np.ndarray]:
        """Return what the coefficients of that term may name."""
        system = self.system
        values = system.parameters.columns(self.point[None])
        if not system.named_inputs:
            return values
        if self._u is not None:
            return values | dict(zip(bare_names(system.input_names), self._u[:, None], strict=True))
        matrices = system.N if name == "N" else [getattr(system, name)]
        named = [one for one in system.named_inputs if any(one in matrix.parameters for matrix in matrices)]
        if named:
            raise PbmorError(f"{name} depends on the input(s) {', '.join(named)}: give their values as inputs")
        return values


def _evaluated(name: str) -> cached_property[Matrix | list[Matrix]]:
    def value(at: Matrices) -> Matrix | list[Matrix]:
        term = getattr(at.system, name)
        where = at._values(name), at._derivative
        if isinstance(term, tuple):
            return [matrix.at(*where) for matrix in term]
        return term.at(*where).ravel() if name in VECTOR_NAMES else term.at(*where)

    attribute = cached_property(value)
    attribute.__set_name__(Matrices, name)
    return attribute


for _name in MATRIX_NAMES:
    setattr(Matrices, _name, _evaluated(_name))
