"""The quadratic term H (x kron x), as weights on the products x_j x_k that occur. Nothing here has n^2 entries."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import MAX_ENTRIES, Matrix, dense, is_sparse

_CHUNK_ENTRIES = 2**21  # of the products that are projected at a time: 16 MB


class Pairs(NamedTuple):
    """H (x kron x) = weights (x[first] * x[second]), with first <= second."""

    weights: sp.csr_array  # (equations, pairs)
    first: np.ndarray  # (pairs,)
    second: np.ndarray
    order: int

    @classmethod
    def of(cls, H: Matrix) -> "Pairs":
        entries = sp.coo_array(H)
        order = math.isqrt(H.shape[1])
        j, k = np.divmod(entries.col.astype(np.int64), order)
        used, column = np.unique(np.minimum(j, k) * order + np.maximum(j, k), return_inverse=True)
        weights = sp.csr_array((entries.data, (entries.row, column)), shape=(H.shape[0], len(used)))
        return cls(weights=weights, first=used // order, second=used % order, order=order)

    def of_rows(self, X: np.ndarray, Z: np.ndarray | None = None) -> np.ndarray:
        """H (x kron x) for each row x of X. With Z, the second factor of each product is taken from there."""
        return (self.weights @ (X[:, self.first] * (X if Z is None else Z)[:, self.second]).T).T

    def jacobian(self, x: np.ndarray) -> sp.csr_array:
        """J(x) = H (x kron I + I kron x). It is linear in x, J(x) z = J(z) x, and J(x) x = 2 H (x kron x)."""
        pair = np.arange(len(self.first))
        slopes = np.r_[x[self.second], x[self.first]], (np.r_[pair, pair], np.r_[self.first, self.second])
        return self.weights @ sp.csr_array(slopes, shape=(len(pair), self.order))

    def pattern(self) -> sp.csr_array:
        """Where the Jacobian can have entries."""
        return self._replace(weights=abs(self.weights)).jacobian(np.ones(self.order))


def transformed_pairs(H: Matrix, left: Matrix, right: Matrix) -> Matrix:
    """left H (right kron right), or a matrix that does the same to every z kron z."""
    pairs = Pairs.of(H)
    if is_sparse(left) and is_sparse(right):
        product = sp.csr_array(left @ pairs.weights)
        return _weighted_rows(product, sp.coo_array(entrywise_products(right[pairs.first], right[pairs.second])))
    V = dense(right)
    size = right.shape[1]
    if left.shape[0] * size**2 > MAX_ENTRIES:
        raise PbmorError(f"at order {size}, a dense H would exceed {MAX_ENTRIES:,} numbers: ask for a lower order")
    by_pair = sp.csr_array(pairs.weights.T)
    total = np.zeros((left.shape[0], size * size))
    step = max(1, _CHUNK_ENTRIES // size**2)
    for start in range(0, len(pairs.first), step):
        some = slice(start, start + step)
        products = V[pairs.first[some], :, None] * V[pairs.second[some], None, :]
        total += dense(by_pair[some] @ left.T).T @ products.reshape(-1, size * size)
    cube = total.reshape(-1, size, size)
    return ((cube + cube.transpose(0, 2, 1)) / 2).reshape(total.shape)


def entrywise_products(P: sp.csr_array, Q: sp.csr_array) -> sp.csr_array:
    """The H for which H (x kron x) = (P x) * (Q x). Its row i is P[i] kron Q[i]."""
    entries = sp.coo_array(P)
    partners = sp.coo_array(sp.csr_array(Q)[entries.row])
    own = partners.row
    columns = entries.col[own].astype(np.int64) * Q.shape[1] + partners.col
    shape = (P.shape[0], P.shape[1] * Q.shape[1])
    return sp.csr_array((entries.data[own] * partners.data, (entries.row[own], columns)), shape=shape)


def _weighted_rows(weights: sp.csr_array, wide: sp.coo_array) -> sp.csr_array:
    """weights @ wide. SciPy's own product would need a work array as long as a row."""
    used, column = np.unique(wide.col, return_inverse=True)
    narrow = sp.coo_array(weights @ sp.csr_array((wide.data, (wide.row, column)), shape=(wide.shape[0], len(used))))
    return sp.csr_array((narrow.data, (narrow.row, used[narrow.col])), shape=(weights.shape[0], wide.shape[1]))
