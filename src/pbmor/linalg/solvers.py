"""The one way to solve with a system's matrices: `factorize`, which returns a `Solver`."""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.linalg.arrays import Matrix, absolute_row_sums, is_sparse, scaled, spread
from pbmor.linalg.dissection import Dissection, dissection_of
from pbmor.linalg.equilibration import equilibration
from pbmor.linalg.interface import Solver
from pbmor.linalg.iterative import Approximation, Iterative
from pbmor.linalg.large import LARGE_ORDER, large_solver
from pbmor.linalg.lu import LU

MAX_AMPLIFICATION = 1e14  # of a solve; beyond it, rounding in K leaves fewer than two digits
_EVEN_ROWS = 1e6  # a smaller spread of their sizes costs no digit that matters
_POWER_STEPS = 3
_POWER_PROBES = 2

# The row sums of absolute values, after the columns are multiplied by the given factors, if any.
RowSizes = Callable[[np.ndarray | None], np.ndarray]


def factorize(K: Matrix, name: str, row_sizes: RowSizes | None = None, dissection: Dissection | None = None) -> Solver:
    """A matrix that is singular within rounding, in whatever units, gives a `SingularError` that calls it by its name.

    `row_sizes` are those of the terms that K was summed from, so that cancellation among them counts as singular.
    A large sparse matrix is analysed first, unless it comes with a dissection that holds its pattern.
    """
    row_sizes = row_sizes or functools.partial(absolute_row_sums, K)
    sizes = row_sizes(None)
    if is_sparse(K) and K.shape[0] >= LARGE_ORDER:
        solver_for: Callable[[Matrix], Solver] = functools.partial(
            large_solver, dissection=dissection or dissection_of(K), name=name
        )
    else:
        solver_for = LU
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if spread(sizes) < _EVEN_ROWS and _is_regular(solver := solver_for(K), sizes):
            return solver
        # Uneven rows would mislead the pivoting, and uneven columns the test.
        rows, columns = equilibration(K)
        solver = solver_for(scaled(K, rows, columns))
        if _is_regular(solver, rows * row_sizes(columns)):
            return _Equilibrated(solver, rows, columns)
        # Equal largest entries still leave many choices of units, and a poor one can look singular.
        units = _best_units(_Equilibrated(solver, rows, columns), row_sizes)
        if units is not None:
            rows = 1 / _power_of_two(row_sizes(units))
            columns = units
            solver = solver_for(scaled(K, rows, columns))
            if _is_regular(solver, rows * row_sizes(columns)):
                return _Equilibrated(solver, rows, columns)
    raise SingularError(f"{name} is singular")


def roughly(solver: Solver, F: np.ndarray, transposed: bool = False) -> np.ndarray:
    """For a caller that corrects the result anyway: an iterative solver applies only its preconditioner."""
    if isinstance(solver, _Equilibrated):
        return solver.around(functools.partial(roughly, solver.solver), F, transposed)
    return solver.roughly(F, transposed) if isinstance(solver, Iterative) else solver.solve(F, transposed)


def _is_regular(solver: Solver, row_sizes: np.ndarray) -> bool:
    return bool(np.abs(roughly(solver, row_sizes * _probe(len(row_sizes)))).max() < MAX_AMPLIFICATION)


def _best_units(solver: "_Equilibrated", row_sizes: RowSizes) -> np.ndarray | None:
    """Return the units of the unknowns in which a solve amplifies least, or None if even that is too much.

    They are the Perron vector of |K^-1| |K|, which a few steps of the power method approach. See F. L. Bauer,
    "Optimally scaled matrices", Numerische Mathematik 5 (1963).
    """
    units = solver.columns
    signs = np.random.default_rng(0).standard_normal((len(units), _POWER_PROBES))
    for _ in range(_POWER_STEPS):
        growth = np.maximum(np.abs(roughly(solver, row_sizes(units)[:, None] * signs)).max(axis=1) / units, 1)
        units = units * growth / np.median(growth)
    return _power_of_two(units) if growth.max() < MAX_AMPLIFICATION else None


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    return 2.0 ** np.round(np.log2(sizes))


@functools.lru_cache(maxsize=8)
def _probe(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(size)


class _Equilibrated(NamedTuple):
    solver: Solver  # with diag(rows) K diag(columns)
    rows: np.ndarray
    columns: np.ndarray

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.around(self.solver.solve, F, transposed)

    def around(self, solve: Approximation, F: np.ndarray, transposed: bool) -> np.ndarray:
        before, after = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        return (after * solve((before * F.T).T, transposed).T).T


class RescaledSolver:
    """Solves with  left K right,  for sparse `left` and `right` with one entry in each row and column."""

    def __init__(self, solver: Solver, left: sp.csr_array, right: sp.csr_array) -> None:
        self.solver = solver
        self.left_inverse = left.T.power(-1)
        self.right_inverse = right.T.power(-1)

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if transposed:
            return self.left_inverse.T @ self.solver.solve(self.right_inverse.T @ F, transposed=True)
        return self.right_inverse @ self.solver.solve(self.left_inverse @ F)
