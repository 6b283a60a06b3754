"""A system at one parameter point."""

import math
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError, SingularError
from pbmor.expressions.coefficient import Derivative
from pbmor.linalg.arrays import Matrix, absolute_row_sums, dense, is_sparse
from pbmor.linalg.dissection import Dissection, dissection_of
from pbmor.linalg.interface import Solver
from pbmor.linalg.large import LARGE_ORDER, factor_bytes, is_costly, mass_solver
from pbmor.linalg.solvers import factorize
from pbmor.memory import memory_limit
from pbmor.system.evaluation.law_values import LawValues
from pbmor.system.input_range import resting_input
from pbmor.system.parameters import Point
from pbmor.system.ports.named_inputs import bare_names
from pbmor.system.system import System, is_nonlinear
from pbmor.system.terms.laws import Law
from pbmor.system.terms.pairs import Pairs
from pbmor.system.terms.table import TERM_NAMES, VECTOR_NAMES

_KEPT_SHARE = 0.35  # of the memory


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
        self._resolvents: dict[complex, Solver] = {}

    @classmethod
    def at_centre(cls, system: System) -> Self:
        return cls(system, system.parameters.centre())

    def by_name(self) -> dict[str, Matrix | list[Matrix]]:
        return {name: getattr(self, name) for name in TERM_NAMES}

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

    @property
    def pointwise(self) -> tuple[Law, ...]:
        return self.system.pointwise

    @cached_property
    def middle_input(self) -> np.ndarray:
        """What laws are linearised at, where no input is given."""
        return np.zeros(self.system.inputs) if (bounds := self.system.input_range) is None else bounds.mean(axis=1)

    def law_jacobian(self, x: np.ndarray, u: np.ndarray) -> Matrix:
        """Return the laws' derivative by the state, in the storage of A."""
        convert = sp.csr_array if self.system.A.sparse else dense
        return sum(convert(law.jacobian(law.slopes(x[None], u[None])[:, 0])) for law in self.laws)

    def frozen(self, u: np.ndarray | None, x: np.ndarray | None = None, *, with_laws: bool = True) -> Matrix:
        """A + sum_j u_j N_j: the dynamics under a constant input. With a state, the nonlinear terms' slopes too."""
        A = self.A if x is None or not self.system.H.terms else self.A + self.pairs.jacobian(x)
        if x is not None and with_laws and self.laws:
            A = A + self.law_jacobian(x, self.middle_input if u is None else u)
        return A if u is None else sum((u[j] * self.N[j] for j in self.system.bilinear_inputs), A)

    def rates(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return E x' at one state and input."""
        total = sum((law.rates(x[None], u[None])[0] for law in self.laws), self.frozen(u) @ x + self.B @ u + self.f)
        return total + self.pairs.of_rows(x[None])[0] if self.system.H.terms else total

    def resolvent(self, s: complex) -> Solver:
        """Solves with sE - A. Factorised once per shift, as far as the memory goes."""
        solver = self._resolvents.get(s) or self.factorize(s)
        if len(self._resolvents) < solvers_that_fit(self.system):
            self._resolvents[s] = solver
        return solver

    def factorize(self, s: complex, u: np.ndarray | None = None, x: np.ndarray | None = None) -> Solver:
        """Solves with sE - `frozen`. Not kept."""
        s = s.real if s.imag == 0 else s
        own = None if x is not None and is_nonlinear(self.system) else self.system.own_solver
        if own is not None and (solver := own.factorize(s, self.point, u)) is not None:
            return solver

        def row_sizes(columns: np.ndarray | None) -> np.ndarray:
            if columns is None:
                return abs(s) * self.row_sizes[0] + self.row_sizes[1]
            return abs(s) * absolute_row_sums(self.E, columns) + absolute_row_sums(self.A, columns)

        name = f"sE - A at the shift s = {s:.6g} ({self.describe()})"
        sizes = None if x is not None and self.laws else row_sizes
        return factorize(s * self.E - self.frozen(u, x), name, sizes, dissection_for(self.system))

    def factorize_mass(self) -> Solver:
        if self.system.order >= LARGE_ORDER and is_sparse(self.E) and (solver := mass_solver(self.E)):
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
        E_sizes, A_sizes = self.row_sizes[0], self.row_sizes[1] if A is self.A else absolute_row_sums(A)
        has_mass = E_sizes > 0
        if self.system.is_second_order:
            is_velocity = np.arange(self.system.order) >= self.system.order // 2
            stiffness, damping = (absolute_row_sums(A, 1.0 * part) for part in (~is_velocity, is_velocity))
            A_sizes = is_velocity * (np.sqrt(stiffness * E_sizes) + damping)
        return float((A_sizes[has_mass] / E_sizes[has_mass]).max(initial=0.0)) or 1.0

    def describe(self) -> str:
        return self.system.parameters.describe(self.point)

    def _values(self, name: str) -> dict[str, np.ndarray]:
        """Return what the coefficients of that term may name."""
        system, values = self.system, self.system.parameters.columns(self.point[None])
        if system.named_inputs and self._u is not None:
            return values | dict(zip(bare_names(system.input_names), self._u[:, None], strict=True))
        if system.named_inputs:
            terms = term if isinstance(term := getattr(system, name), tuple) else [term]
            if named := [one for one in system.named_inputs if any(one in M.parameters for M in terms)]:
                raise PbmorError(f"{name} depends on the input(s) {', '.join(named)}: give their values as inputs")
        return values


_dissections: WeakKeyDictionary[System, Dissection] = WeakKeyDictionary()


def dissection_for(system: System) -> Dissection | None:
    """One symbolic analysis for every shift, input and parameter. None unless the system is large and sparse."""
    if system.order < LARGE_ORDER or not system.A.sparse:
        return None
    if system not in _dissections:
        square = [term.matrix for matrix in (system.E, system.A, *system.N) for term in matrix.terms]
        square += [law.pattern() for law in system.pointwise]
        _dissections[system] = dissection_of(*square, *(Pairs.of(term.matrix).pattern() for term in system.H.terms))
    return _dissections[system]


def has_costly_solves(system: System) -> bool:
    """Then every factorisation counts."""
    return system.own_solver is None and (dissection := dissection_for(system)) is not None and is_costly(dissection)


def solver_bytes(system: System) -> float:
    """Of one real factorisation, at most."""
    dissection = None if system.own_solver else dissection_for(system)
    return 0.0 if dissection is None else factor_bytes(dissection, symmetric=False)


def solvers_that_fit(system: System) -> float:
    """How many factorisations a task may keep."""
    return max(1, _KEPT_SHARE * memory_limit() // each) if (each := solver_bytes(system)) else math.inf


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


for _name in TERM_NAMES:
    setattr(Matrices, _name, _evaluated(_name))
