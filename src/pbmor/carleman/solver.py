"""Shifted solves with a Carleman matrix whose A1 is symmetric, without a sparse factorisation.

With b = B u, the matrix is  [[s - A1, -A2], [-(b kron I + I kron b), s - L]],  where L X = A1 X + X A1.
L is diagonal in the eigenbasis of A1, and eliminating X leaves a Schur complement of the size of A1.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.linalg.arrays import dense
from pbmor.linalg.interface import Solver
from pbmor.linalg.solvers import factorize
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import Quadratic

_KEPT_POINTS = 4  # eigenbases that are remembered: a few threads work at a point each
_ASYMMETRY = 1e-14  # of A1, that still counts as rounding


class _Modes(NamedTuple):
    """The quadratic system at one point, with A1 = Q diag(values) Q'."""

    values: np.ndarray
    Q: np.ndarray
    A1: np.ndarray
    A2: sp.csr_array
    B: np.ndarray
    where: str


class CarlemanSolver:
    def __init__(self, quadratic: Quadratic) -> None:
        self.quadratic = quadratic
        self._modes = functools.lru_cache(_KEPT_POINTS)(self._find_modes)

    def __reduce__(self) -> tuple[type, tuple[Quadratic]]:
        """For a process pool. The remembered eigenbases stay behind."""
        return type(self), (self.quadratic,)

    def factorize(self, s: complex, point: Point, u: np.ndarray | None) -> Solver | None:
        modes = self._modes(tuple(point))
        return None if modes is None else _Shifted(modes, s, u)

    def _find_modes(self, point: tuple[float, ...]) -> _Modes | None:
        at = Matrices(self.quadratic.linear, np.array(point))
        A1 = dense(at.A)
        if np.abs(A1 - A1.T).max() > _ASYMMETRY * np.abs(A1).max():
            return None
        values, Q = np.linalg.eigh(A1)
        A2 = self.quadratic.A2.at(at.system.parameters.columns(at.point[None]))
        return _Modes(values=values, Q=Q, A1=A1, A2=A2, B=at.B, where=at.describe())


class _Shifted:
    def __init__(self, modes: _Modes, s: complex, u: np.ndarray | None) -> None:
        values, Q, A1, self.A2, B, where = modes
        self.Q = Q
        self.n = len(Q)
        name = f"sE - A at the shift s = {s:.6g} ({where})"
        size = abs(s) + np.abs(values).max()
        gaps = s - np.add.outer(values, values)
        if np.abs(gaps).min() <= 1e-14 * size:
            raise SingularError(f"{name} is singular")
        self.gains = 1 / gaps
        self.b = B @ u if u is not None and u.any() else None
        schur = s * np.eye(self.n) - A1
        if self.b is not None:
            # Eigenvector q_k drives X = q_k g_k' + g_k q_k', and A2 reads only a few entries of that.
            G = Q @ ((Q.T @ self.b)[:, None] * self.gains)
            used = np.unique(self.A2.indices)
            i, j = np.divmod(used, self.n)
            schur = schur - (self.A2[:, used] @ (Q[i] * G[j] + G[i] * Q[j])) @ Q.T
        self.schur = factorize(schur, name, lambda columns: np.full(self.n, size) * (1 if columns is None else columns))

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        result = np.empty(F.shape, np.result_type(F, self.gains), order="F")
        for f, x in zip(F.reshape(len(F), -1).T, result.reshape(len(F), -1).T, strict=True):
            x[: self.n], x[self.n :] = self._solve_one(f[: self.n], f[self.n :], transposed)
        return result

    def _solve_one(self, f: np.ndarray, g: np.ndarray, transposed: bool) -> tuple[np.ndarray, np.ndarray]:
        X = self._lyapunov(g)
        if transposed:
            if self.b is not None:
                square = X.reshape(self.n, self.n)
                f = f + (square + square.T) @ self.b
            v = self.schur.solve(f, transposed=True)
            return v, X + self._lyapunov(self.A2.T @ v)
        v = self.schur.solve(f + self.A2 @ X)
        return v, X if self.b is None else X + self._lyapunov((np.outer(self.b, v) + np.outer(v, self.b)).ravel())

    def _lyapunov(self, g: np.ndarray) -> np.ndarray:
        """(s - L)^-1 g."""
        if not g.any():
            return g
        return _congruence(self.Q, self.gains * _congruence(self.Q.T, g.reshape(self.n, self.n))).ravel()


def _congruence(Q: np.ndarray, X: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(X):  # two real products cost half as much as one with Q made complex
        return _congruence(Q, X.real) + 1j * _congruence(Q, X.imag)
    return Q @ np.ascontiguousarray(X) @ Q.T
