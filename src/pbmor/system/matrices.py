"""A system at one parameter point."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbmor.errors import SingularError
from pbmor.expressions.coefficient import Derivative
from pbmor.linalg.arrays import Matrix, absolute_row_sums
from pbmor.linalg.lu import Factorization, Solver

if TYPE_CHECKING:
    from pbmor.system.bilinear import BilinearSystem


class Matrices:
    """E, A, N (a list, one per input), B, C and D at one point, or one of their parameter derivatives there."""

    def __init__(self, system: "BilinearSystem", point: np.ndarray, derivative: Derivative = ()) -> None:
        self.system, self.point = system, point
        self._where = (system.parameters.columns(point[None]), derivative)
        self._derivatives: dict[Derivative, Matrices] = {}
        self._resolvents: dict[complex, Solver] = {}

    @cached_property
    def E(self) -> Matrix:
        return self.system.E.at(*self._where)

    @cached_property
    def A(self) -> Matrix:
        return self.system.A.at(*self._where)

    @cached_property
    def N(self) -> list[Matrix]:
        return [N_j.at(*self._where) for N_j in self.system.N]

    @cached_property
    def B(self) -> np.ndarray:
        return self.system.B.at(*self._where)

    @cached_property
    def C(self) -> np.ndarray:
        return self.system.C.at(*self._where)

    @cached_property
    def D(self) -> np.ndarray:
        return self.system.D.at(*self._where)

    def derivative(self, names: Derivative) -> "Matrices":
        key = tuple(sorted(names))
        if key and key not in self._derivatives:
            self._derivatives[key] = Matrices(self.system, self.point, key)
        return self._derivatives.get(key, self)

    def frozen(self, u: np.ndarray | None) -> Matrix:
        """A + sum_j u_j N_j: the dynamics under a constant input."""
        if u is None:
            return self.A
        return sum((u[j] * self.N[j] for j in self.system.bilinear_inputs), self.A)

    def resolvent(self, s: complex) -> Solver:
        """Solves with sE - A. Factorised once per shift."""
        if s not in self._resolvents:
            self._resolvents[s] = self.factorize(s)
        return self._resolvents[s]

    def factorize(self, s: complex, u: np.ndarray | None = None) -> Solver:
        """Solves with sE - A - sum_j u_j N_j. Not kept."""
        s = s.real if s.imag == 0 else s
        structure = self.system.structure
        if structure is not None and (solver := structure.resolvent(s, self.point, u)) is not None:
            return solver
        E_sizes, A_sizes = self.row_sizes
        name = f"sE - A at the shift s = {s:.6g} ({self.describe()})"
        return Factorization(s * self.E - self.frozen(u), name, abs(s) * E_sizes + A_sizes)

    def factorize_mass(self) -> Solver:
        try:
            return Factorization(self.E, "E")
        except SingularError:
            raise SingularError(
                f"E is singular ({self.describe()}): this is a descriptor system, and the task needs an invertible E"
            ) from None

    @cached_property
    def row_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        return absolute_row_sums(self.E), absolute_row_sums(self.A)

    def describe(self) -> str:
        return self.system.parameters.describe(self.point)
