"""POD, DEIM and Q-DEIM, and with them an affine form for source terms that have none.

DEIM: S. Chaturantabut and D. C. Sorensen, SIAM J. Sci. Comput. 32 (2010).
Q-DEIM: Z. Drmac and S. Gugercin, SIAM J. Sci. Comput. 38 (2016).
"""

from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import Literal

import numpy as np
import scipy.linalg as la

from pbmor.errors import PbmorError
from pbmor.linalg.subspace import RANK_TOLERANCE, Snapshots, left_singular, new_directions, unit_columns
from pbmor.reduction.method import ExactSource
from pbmor.system.system import System
from pbmor.system.terms.affine import Load, Term

MAX_SNAPSHOTS = 100_000
_BLOCK_ENTRIES = 2**22


def pod(snapshots: np.ndarray, tolerance: float) -> np.ndarray:
    """The left singular vectors whose values exceed the tolerance times the largest."""
    U, values = left_singular(snapshots)
    return U[:, values > tolerance * values.max(initial=0)]


def deim_rows(U: np.ndarray) -> np.ndarray:
    """Greedily, the row where each column differs most from its interpolant in the columns before it."""
    rows: list[int] = []
    for k, column in enumerate(U.T):
        residual = column - U[:, :k] @ np.linalg.solve(U[rows, :k], column[rows])
        rows.append(int(np.abs(residual).argmax()))
    return np.array(rows, dtype=int)


def qdeim_rows(U: np.ndarray) -> np.ndarray:
    """The first pivots of a column-pivoted QR factorisation of U'."""
    # LAPACK directly: neither factor is needed.
    return la.lapack.dgeqp3(U.T)[1][: U.shape[1]] - 1


def interpolation_matrix(U: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """U (S'U)^-1, which rebuilds a vector from its selected rows."""
    return np.linalg.solve(U[rows].T, U.T).T


def with_affine_source(
    system: System,
    *,
    tolerance: float = 1e-5,
    grid: int = 10,
    selection: Literal["qdeim", "deim"] = "qdeim",
    exact: ExactSource | None = None,
) -> System:
    """Replace each load in B by terms whose coefficients are its selected rows.

    Snapshots lie on a grid in the parameters that the load depends on. At the `exact` points, the load and its
    derivatives up to the given order join the basis, so that interpolation there holds for the true model.
    """
    if not system.B.loads:
        return system
    terms = list(system.B.terms)
    for load in system.B.loads:
        U = _source_basis(system, load, tolerance, grid)
        if exact is not None:
            U = np.hstack([U, new_directions(U, unit_columns(_exact_vectors(system, load, exact)), RANK_TOLERANCE)])
        rows = qdeim_rows(U) if selection == "qdeim" else deim_rows(U)
        for row, shape in zip(rows, interpolation_matrix(U, rows).T, strict=True):
            terms.append(Term(load.vector.row(int(row)), np.outer(shape, np.eye(system.inputs)[load.column])))
    return system.replaced(B=replace(system.B, terms=tuple(terms), loads=()))


def source_errors(system: System, affine: System, points: np.ndarray) -> np.ndarray:
    """At each point, the relative 2-norm error of the loads in the result of `with_affine_source`."""
    added = affine.B.terms[len(system.B.terms) :]
    columns = [load.column for load in system.B.loads]
    shapes = np.array([term.matrix[:, columns].T.ravel() for term in added])
    errors = []
    for block in _blocks(points, system.order):
        values = system.parameters.columns(block)
        exact = np.hstack([load.vector(values, len(block)) for load in system.B.loads])
        rebuilt = np.array([term.coefficient(values, len(block)) for term in added]).T @ shapes
        errors.append(np.linalg.norm(rebuilt - exact, axis=1) / np.linalg.norm(exact, axis=1))
    return np.concatenate(errors)


def _exact_vectors(system: System, load: Load, exact: ExactSource) -> np.ndarray:
    values = system.parameters.columns(exact.points)
    names = sorted(load.vector.parameters)
    keys = [key for size in range(exact.derivatives + 1) for key in combinations_with_replacement(names, size)]
    return np.vstack([load.vector(values, len(exact.points), key) for key in keys]).T


def _source_basis(system: System, load: Load, tolerance: float, grid: int) -> np.ndarray:
    space = system.parameters
    if grid ** len(load.vector.parameters) > MAX_SNAPSHOTS:
        raise PbmorError(f"a DEIM grid of {grid} points per parameter exceeds the limit of {MAX_SNAPSHOTS:,} snapshots")
    axes = [np.linspace(0, 1, grid) if name in load.vector.parameters else [0.5] for name in space]
    points = np.random.default_rng(0).permutation(space.from_unit_cube(np.array(list(product(*axes)))))
    snapshots = Snapshots(system.order, max(1e-3 * tolerance, 1e-13))
    parts = [snapshots.add(load.vector(space.columns(block), len(block)).T) for block in _blocks(points, system.order)]
    rank = snapshots.Q.shape[1]
    return snapshots.Q @ pod(np.hstack([np.pad(part, ((0, rank - len(part)), (0, 0))) for part in parts]), tolerance)


def _blocks(points: np.ndarray, order: int) -> list[np.ndarray]:
    size = int(np.clip(_BLOCK_ENTRIES // order, 1, 200))
    return [points[start : start + size] for start in range(0, len(points), size)]
