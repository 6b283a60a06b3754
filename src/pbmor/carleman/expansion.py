"""Second-order Carleman bilinearisation."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.carleman.solver import CarlemanSolver
from pbmor.errors import PbmorError
from pbmor.expressions.syntax import Scope
from pbmor.linalg.arrays import Matrix, dense, sparse_placed
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import Quadratic, System
from pbmor.system.terms.affine import AffineMatrix, Term

MAX_NODES = 2000


def expanded(*, A1: object, A2: object, B: object, C: object, E: object = None, **further: Any) -> System:
    """See `pbmor.models.carleman`."""
    if further.get("H") is not None:
        raise PbmorError("Carleman's expansion takes its quadratic term as A2, and leaves no H")
    if further.get("pointwise"):
        raise PbmorError("Carleman's expansion takes no pointwise laws: give them to BilinearSystem, with A2 as H")
    linear = System.of(A=A1, B=B, C=C, parameters=further.get("parameters"), tables=further.get("tables"))
    n = linear.order
    if n > MAX_NODES:
        raise PbmorError(f"A1 has {n} rows; the limit for Carleman bilinearisation is {MAX_NODES}")
    quadratic = AffineMatrix.of(A2, "A2", Scope.of(linear.parameters, linear.tables)).stored(sparse=True)
    if quadratic.shape != (n, n * n):
        raise PbmorError(f"A2 has shape {quadratic.shape}, but must have shape {(n, n * n)}")
    shape = (n + n * n,) * 2
    mass, expanded_mass = _masses(E, linear)

    def kronecker_sum(M: Matrix) -> Matrix:
        return sp.kron(M, mass, format="csr") + sp.kron(mass, M, format="csr")

    def placed(block: Matrix, row: int, column: int) -> Matrix:
        return sparse_placed(block, shape, row, column)

    A_terms = [Term(theta, placed(M, 0, 0) + placed(kronecker_sum(M), n, n)) for theta, M in linear.A.terms]
    A_terms += [Term(theta, placed(M, 0, n)) for theta, M in quadratic.terms]
    N_terms = [
        tuple(Term(theta, placed(kronecker_sum(M[:, [j]]), n, 0)) for theta, M in linear.B.terms)
        for j in range(linear.inputs)
    ]
    system = System.of(
        E=expanded_mass,
        A=AffineMatrix(shape, tuple(A_terms), sparse=True),
        N=[AffineMatrix(shape, terms) for terms in N_terms],
        B=linear.B.transformed(lambda M: np.pad(dense(M), ((0, n * n), (0, 0)))),
        C=linear.C.transformed(lambda M: np.pad(dense(M), ((0, 0), (0, n * n)))),
        **further,
    )
    if E is not None:  # the fast solver and integrator know no mass matrix
        return system
    original = Quadratic(linear=linear, A2=quadratic)
    return system.with_(expanded_from=original, own_solver=CarlemanSolver(original))


def _masses(E: object, linear: System) -> tuple[Matrix, object]:
    """That of the quadratic system, and that of its expansion. The user may give either."""
    n = linear.order
    given = None if E is None else AffineMatrix.of(E, "E", linear.parameters)
    if given is None or given.shape == (n + n * n,) * 2:
        return sp.eye_array(n), given
    if given.parameters:
        raise PbmorError("E depends on the parameters; Carleman's expansion takes only a constant E")
    mass = sp.csr_array(Matrices.at_centre(linear.replaced(E=given)).E)
    return mass, sp.block_diag([mass, sp.kron(mass, mass)])
