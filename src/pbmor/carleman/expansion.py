"""Second-order Carleman bilinearisation."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.carleman.solver import CarlemanSolver, Modes
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import Matrix, dense
from pbmor.simulation.cases import Cases, Response
from pbmor.system.affine import AffineMatrix, Term
from pbmor.system.bilinear import BilinearSystem
from pbmor.system.matrices import Matrices

MAX_NODES = 2000


def carleman(
    *, A1: Any, A2: Any, B: Any, C: Any, parameters: Mapping[str, Any] | None = None, **declared: Any
) -> BilinearSystem:
    """The bilinear system in x = [v; v kron v] for  v' = A1 v + A2 (v kron v) + B u,  y = C v.

    Cubic terms are dropped. Matrices and further keywords are as for `BilinearSystem`.
    """
    linear = BilinearSystem(A=A1, B=B, C=C, parameters=parameters)
    n = linear.order
    if n > MAX_NODES:
        raise PbmorError(f"A1 has {n} rows; the limit for Carleman bilinearisation is {MAX_NODES}")
    quadratic = AffineMatrix.of(A2, "A2", linear.parameters).stored(sparse=True)
    if quadratic.shape != (n, n * n):
        raise PbmorError(f"A2 has shape {quadratic.shape}, but must have shape {(n, n * n)}")
    identity, shape = sp.eye_array(n), (n + n * n,) * 2

    def kronecker_sum(M: Matrix) -> Matrix:
        return sp.kron(M, identity, format="csr") + sp.kron(identity, M, format="csr")

    def placed(block: Matrix, row: int, column: int) -> Matrix:
        entries = sp.coo_array(block)
        return sp.csr_array((entries.data, (entries.row + row, entries.col + column)), shape=shape)

    A_terms = [Term(theta, placed(M, 0, 0) + placed(kronecker_sum(M), n, n)) for theta, M in linear.A.terms]
    A_terms += [Term(theta, placed(M, 0, n)) for theta, M in quadratic.terms]
    N_terms = [
        tuple(Term(theta, placed(kronecker_sum(M[:, [j]]), n, 0)) for theta, M in linear.B.terms)
        for j in range(linear.inputs)
    ]
    system = BilinearSystem(
        A=AffineMatrix(shape, tuple(A_terms), sparse=True),
        N=[AffineMatrix(shape, terms) for terms in N_terms],
        B=linear.B.transformed(lambda M: np.pad(dense(M), ((0, n * n), (0, 0)))),
        C=linear.C.transformed(lambda M: np.pad(dense(M), ((0, 0), (0, n * n)))),
        parameters=parameters,
        **declared,
    )
    system.structure = CarlemanStructure(linear, quadratic)
    return system


class CarlemanStructure:
    """Treats the second block of the state as a square matrix X, with X' = A1 X + X A1' + ..."""

    def __init__(self, linear: BilinearSystem, A2: AffineMatrix) -> None:
        self.linear, self.A2 = linear, A2
        self._modes = functools.lru_cache(maxsize=4)(self._find_modes)

    def resolvent(self, s: complex, point: np.ndarray, u: np.ndarray | None) -> CarlemanSolver | None:
        modes = self._modes(tuple(point))
        return modes and CarlemanSolver(modes, s, u)

    def rightmost_pole(self, point: np.ndarray) -> complex:
        # A is block triangular, and the poles of its second block are the sums of two poles of A1.
        modes = self._modes(tuple(point))
        poles = modes.values if modes else np.linalg.eigvals(dense(Matrices(self.linear, point).A))
        pole = complex(poles[poles.real.argmax()])
        return 2 * pole if pole.real > 0 else pole

    def simulate(self, cases: Cases, tolerance: float) -> Response | None:
        from pbmor.simulation import taylor

        return taylor.simulate(self.linear, self.A2, cases, tolerance)

    def _find_modes(self, point: tuple[float, ...]) -> Modes | None:
        at = Matrices(self.linear, np.array(point))
        A1 = dense(at.A)
        if np.abs(A1 - A1.T).max() > 1e-14 * np.abs(A1).max():
            return None
        A2 = self.A2.at(self.linear.parameters.columns(at.point[None]))
        return Modes(*np.linalg.eigh(A1), A1, A2, at.B, at.describe())
