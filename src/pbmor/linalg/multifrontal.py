"""Sparse Cholesky and LU factorisations that spend their time in dense matrix products.

Each front gathers its rows of the matrix and its children's updates, eliminates its own states, and hands the Schur
complement on: I. S. Duff and J. K. Reid, ACM Trans. Math. Software 9 (1983). Diagonal blocks are stored inverted, so
that solves are products too.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pbmor.compile import call
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.dissection import Dissection
from pbmor.linalg.kernels.elimination import add_update, place_entries
from pbmor.threads import checkpoint


class _Blocks(NamedTuple):
    """The front [[F11, F12], [F21, F22]], each block stored by columns."""

    left: np.ndarray  # [F11; F21]
    top: np.ndarray  # F12, or nothing if the matrix is symmetric
    rest: np.ndarray  # F22


class _Multifrontal:
    """Raises a `LinAlgError` at a pivot that it cannot take."""

    is_symmetric: bool

    def __init__(self, K: sp.csr_array, dissection: Dissection, dtype: type) -> None:
        self.order = dissection.order
        self.fronts = dissection.fronts
        self.dtype = np.dtype(dtype)
        # A unit diagonal keeps the entries within the range of single precision, and tells which are negligible.
        self.scale = np.sqrt(reciprocal(np.abs(K.diagonal())))
        by_rows = _compressed(K)
        by_columns = by_rows if self.is_symmetric else _compressed(K.T)
        negligible = float(np.finfo(self.dtype).tiny) ** 0.4
        local = np.full(K.shape[0], -1, np.int64)
        updates: list[tuple[np.ndarray, np.ndarray]] = []  # each with its states
        for front in self.fronts:
            checkpoint()
            states, own = self.order[front.rows], front.width
            later = len(states) - own
            local[states] = np.arange(len(states))
            left = np.zeros((own, len(states)), self.dtype)
            top = np.zeros((later, 0 if self.is_symmetric else own), self.dtype)
            rest = np.zeros((later, later), self.dtype)
            call(place_entries, *by_columns, states[:own], self.scale, local, 0, left)
            if not self.is_symmetric:
                row_block = np.zeros((own, later), self.dtype)
                call(place_entries, *by_rows, states[:own], self.scale, local, own, row_block)
                top[:] = row_block.T
            for _ in range(front.children):
                update, its_states = updates.pop()
                call(add_update, update.T, local[its_states], left, top, rest, negligible)
            local[states] = -1
            update = self._eliminate(_Blocks(left=left.T, top=top.T, rest=rest.T))
            if later:
                updates.append((update, states[own:]))

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(F) and self.dtype.kind != "c":
            both = np.ascontiguousarray(F.reshape(len(F), -1), dtype=complex).view(float)
            return self.solve(both, transposed).view(complex).reshape(F.shape)
        X = (self.scale * F.T).T[self.order]
        # Single precision has little range, so every column is brought to size 1.
        sizes = np.abs(X).max(axis=0)
        X = np.ascontiguousarray(X * reciprocal(sizes), dtype=self.dtype)
        self._sweep(X, transposed)
        result = np.empty(X.shape, np.result_type(X, float))
        result[self.order] = X
        result *= sizes
        np.multiply(result.T, self.scale, out=result.T)
        return result

    def _eliminate(self, front: _Blocks) -> np.ndarray:
        """Keep what solves need, and return the Schur complement, stored by columns."""
        raise NotImplementedError

    def _sweep(self, X: np.ndarray, transposed: bool) -> None:
        """Solve in place, in the order of elimination."""
        raise NotImplementedError


class Cholesky(_Multifrontal):
    """For a real, symmetric positive definite matrix. That it succeeds proves the last."""

    is_symmetric = True

    def __init__(self, K: sp.csr_array, dissection: Dissection, dtype: type = np.float64) -> None:
        self.panels: list[np.ndarray] = []  # [I; -L21] L11^-1 for each front
        self._potrf, self._trtri = la.get_lapack_funcs(("potrf", "trtri"), dtype=dtype)
        self._trmm, self._syrk = la.get_blas_funcs(("trmm", "syrk"), dtype=dtype)
        super().__init__(K, dissection, dtype)

    def _eliminate(self, front: _Blocks) -> np.ndarray:
        panel, own = front.left, front.left.shape[1]
        L11, failed = self._potrf(panel[:own], lower=True)
        if failed:
            raise la.LinAlgError
        panel[:own] = inverse = self._trtri(L11, lower=True, overwrite_c=True)[0]
        self.panels.append(panel)
        if not front.rest.size:
            return front.rest
        L21 = self._trmm(1.0, inverse, panel[own:], side=1, lower=True, trans_a=1)
        update = self._syrk(-1.0, L21, beta=1.0, c=front.rest, lower=True, overwrite_c=True)
        panel[own:] = self._trmm(-1.0, inverse, L21, side=1, lower=True, overwrite_b=True)
        return update

    def _sweep(self, X: np.ndarray, transposed: bool) -> None:
        for front, panel in zip(self.fronts, self.panels, strict=True):
            change = panel @ X[front.own]
            X[front.own] = 0
            X[front.rows] += change
        for front, panel in zip(self.fronts[::-1], self.panels[::-1], strict=True):
            X[front.own] = panel.T @ X.take(front.rows, axis=0)


class _Factors(NamedTuple):
    inverse: np.ndarray  # F11^-1
    below: np.ndarray  # F21
    beside: np.ndarray  # F11^-1 F12


class FrontalLU(_Multifrontal):
    """It pivots only within each front's own block, so the caller must check a solve's residual."""

    is_symmetric = False

    def __init__(self, K: sp.csr_array, dissection: Dissection, dtype: type) -> None:
        self.factors: list[_Factors] = []
        super().__init__(K, dissection, dtype)

    def _eliminate(self, front: _Blocks) -> np.ndarray:
        own = front.left.shape[1]
        inverse = np.linalg.inv(front.left[:own])
        factors = _Factors(inverse=inverse, below=front.left[own:].copy(), beside=inverse @ front.top)
        self.factors.append(factors)
        update = front.rest
        update -= (factors.beside.T @ factors.below.T).T
        return update

    def _sweep(self, X: np.ndarray, transposed: bool) -> None:
        steps = [
            (front.own, front.rows[front.width :], one) for front, one in zip(self.fronts, self.factors, strict=True)
        ]
        for own, later, (inverse, below, beside) in steps:
            if transposed:
                X[later] -= beside.T @ X[own]
            else:
                X[own] = inverse @ X[own]
                X[later] -= below @ X[own]
        for own, later, (inverse, below, beside) in reversed(steps):
            X[own] = inverse.T @ (X[own] - below.T @ X[later]) if transposed else X[own] - beside @ X[later]


def _compressed(K: sp.sparray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the same index types every time, so that the kernels are compiled once."""
    K = sp.csr_array(K)
    return K.indptr.astype(np.int64), K.indices.astype(np.int32, copy=False), K.data
