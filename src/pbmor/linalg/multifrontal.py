"""Sparse Cholesky and LU factorisations that spend their time in dense matrix products.

Each front gathers its rows of the matrix and its children's updates, eliminates its own states, and hands the Schur
complement on: I. S. Duff and J. K. Reid, ACM Trans. Math. Software 9 (1983). Diagonal blocks are stored inverted, so
that a solve is two sweeps of products: forward with one panel per front, and backward with another.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pbmor.compile import call
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.dissection import Dissection
from pbmor.linalg.kernels.elimination import add_update, place_entries
from pbmor.linalg.kernels.sweeps import sweep_panels
from pbmor.threads import checkpoint

_FEW_COLUMNS = 10  # up to these, BLAS spends more on copying a panel than a plain loop on using it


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
        self.layout = dissection.layout
        self.dtype = np.dtype(dtype)
        self.forward = np.zeros(self.layout.entry_starts[-1], dtype)  # all panels, one after another
        self.backward = self.forward if self.is_symmetric else np.zeros(len(self.forward), dtype)
        # A unit diagonal keeps the entries within the range of single precision, and tells which are negligible.
        self.scale = np.sqrt(reciprocal(np.abs(K.diagonal())))
        by_rows = _compressed(K)
        by_columns = by_rows if self.is_symmetric else _compressed(K.T)
        negligible = float(np.finfo(self.dtype).tiny) ** 0.4
        local = np.full(K.shape[0], -1, np.int64)
        updates: list[tuple[np.ndarray, np.ndarray]] = []  # each with its states
        for front, panel, other_panel in zip(
            self.fronts, *map(self._panels, (self.forward, self.backward)), strict=True
        ):
            checkpoint()
            states = self.order[front.rows]
            own = front.width
            later = len(states) - own
            local[states] = np.arange(len(states))
            left = panel.T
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
            update = self._eliminate(_Blocks(left=panel, top=top.T, rest=rest.T), other_panel)
            if later:
                updates.append((update, states[own:]))

    def solve(self, F: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(F) and self.dtype.kind != "c":
            both = np.ascontiguousarray(F.reshape(len(F), -1), dtype=complex).view(float)
            return self.solve(both, transposed).view(complex).reshape(F.shape)
        X = (self.scale * F.reshape(len(F), -1).T).take(self.order, axis=1)  # (columns, order)
        # Single precision has little range, so every column is brought to size 1.
        sizes = np.abs(X).max(axis=1, keepdims=True)
        X = (X * reciprocal(sizes)).astype(self.dtype, copy=False)
        forward, backward = (self.backward, self.forward) if transposed else (self.forward, self.backward)
        if len(X) <= _FEW_COLUMNS and self.dtype.kind == "f":
            call(sweep_panels, forward, backward, *self.layout, X, np.empty_like(X))
        else:
            X = self._swept_by_products(forward, backward, X.T.copy()).T
        result = np.empty(X.T.shape, np.result_type(X, float))
        result[self.order] = X.T
        result *= sizes.T
        result *= self.scale[:, None]
        return result.reshape(F.shape)

    def _swept_by_products(self, forward: np.ndarray, backward: np.ndarray, X: np.ndarray) -> np.ndarray:
        for front, panel in zip(self.fronts, self._panels(forward), strict=True):
            change = panel @ X[front.own]
            X[front.own] = 0
            X[front.rows] += change
        for front, panel in zip(self.fronts[::-1], self._panels(backward)[::-1], strict=True):
            X[front.own] = panel.T @ X.take(front.rows, axis=0)
        return X

    def _panels(self, entries: np.ndarray) -> list[np.ndarray]:
        """Views of shape (a front's rows, its own states), stored by columns."""
        spans = zip(self.fronts, pairwise(self.layout.entry_starts.tolist()), strict=True)
        return [entries[start:stop].reshape(front.width, -1).T for front, (start, stop) in spans]

    def _eliminate(self, front: _Blocks, backward_panel: np.ndarray) -> np.ndarray:
        """Turn `front.left` into the forward panel, and return the Schur complement, stored by columns."""
        raise NotImplementedError


class Cholesky(_Multifrontal):
    """For a real, symmetric positive definite matrix. That it succeeds proves the last.

    Both sweeps use the panel [I; -L21] L11^-1.
    """

    is_symmetric = True

    def __init__(self, K: sp.csr_array, dissection: Dissection, dtype: type = np.float64) -> None:
        self._potrf, self._trtri = la.get_lapack_funcs(("potrf", "trtri"), dtype=dtype)
        self._trmm, self._syrk = la.get_blas_funcs(("trmm", "syrk"), dtype=dtype)
        super().__init__(K, dissection, dtype)

    def _eliminate(self, front: _Blocks, backward_panel: np.ndarray) -> np.ndarray:
        panel = front.left
        own = front.left.shape[1]
        L11, failed = self._potrf(panel[:own], lower=True)
        if failed:
            raise la.LinAlgError
        panel[:own] = inverse = self._trtri(L11, lower=True, overwrite_c=True)[0]
        if not front.rest.size:
            return front.rest
        L21 = self._trmm(1.0, inverse, panel[own:], side=1, lower=True, trans_a=1)
        update = self._syrk(-1.0, L21, beta=1.0, c=front.rest, lower=True, overwrite_c=True)
        panel[own:] = self._trmm(-1.0, inverse, L21, side=1, lower=True, overwrite_b=True)
        return update


class FrontalLU(_Multifrontal):
    """It pivots only within each front's own block, so the caller must check a solve's residual.

    The forward panel is [I; -F21] F11^-1, and the backward one [I; -(F11^-1 F12)'].
    """

    is_symmetric = False

    def _eliminate(self, front: _Blocks, backward_panel: np.ndarray) -> np.ndarray:
        panel = front.left
        own = front.left.shape[1]
        panel[:own] = inverse = np.linalg.inv(panel[:own])
        np.fill_diagonal(backward_panel[:own], 1)
        backward_panel[own:] = -(inverse @ front.top).T
        update = front.rest
        update += (backward_panel[own:] @ panel[own:].T).T
        panel[own:] = -(panel[own:] @ inverse)
        return update


def _compressed(K: sp.sparray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the same index types every time, so that the kernels are compiled once."""
    K = sp.csr_array(K)
    return K.indptr.astype(np.int64), K.indices.astype(np.int32, copy=False), K.data
