"""The quadratic term in eight lanes. Each of its terms weighs the products of pairs of states."""

from typing import NamedTuple

import numpy as np

from pbmor.compile import helper
from pbmor.simulation.kernels import sparse
from pbmor.simulation.kernels.lanes import get, put, zeros

_1, _2, _3, _4 = map(np.uint64, (1, 2, 3, 4))


class Quadratic(NamedTuple):
    """The terms of H that all samples share. The Jacobian is a sparse matrix on the vector theta kron x."""

    first: np.ndarray  # (pairs,): the states of each product. A term has its own pairs
    second: np.ndarray
    term_starts: np.ndarray  # (terms + 1,): where each term's pairs begin
    block_rows: np.ndarray  # (blocks,): the first of four rows that have entries; only if dense
    block_values: np.ndarray  # (blocks, pairs, 4)
    starts: np.ndarray  # (n + 1,): compressed rows over the pairs; only if sparse
    columns: np.ndarray
    values: np.ndarray
    jacobian_slots: np.ndarray  # (entries of J,): where each belongs in the factors
    jacobian_starts: np.ndarray  # (entries of J + 1,)
    jacobian_columns: np.ndarray
    jacobian_values: np.ndarray


@helper
def subtract_jacobian(H: Quadratic, theta: np.ndarray, x: np.ndarray, scratch: np.ndarray, K: np.ndarray) -> None:
    n = len(x)
    for term in range(len(H.term_starts) - 1):
        for i in range(n):
            put(scratch, term * n + i, get(theta, term) * get(x, i))
    for row, slot in enumerate(H.jacobian_slots):
        start = H.jacobian_starts[row]
        stop = H.jacobian_starts[row + 1]
        put(K, slot, get(K, slot) - sparse.shared_dot(H.jacobian_values, H.jacobian_columns, scratch, start, stop))


@helper
def remainder_products(
    H: Quadratic, theta: np.ndarray, x: np.ndarray, change: np.ndarray, products: np.ndarray
) -> None:
    """Those of H (d kron d - x kron x) for the change d. That is H (Y kron Y) - J(x) Y, at Y = x + d."""
    for term in range(len(H.term_starts) - 1):
        weight = get(theta, term)
        for pair in range(H.term_starts[term], H.term_starts[term + 1]):
            j = H.first[pair]
            k = H.second[pair]
            put(products, pair, weight * (get(change, j) * get(change, k) - get(x, j) * get(x, k)))


@helper
def add_products(H: Quadratic, products: np.ndarray, z: np.ndarray) -> None:
    """z += the terms' weights times the products."""
    sparse.add_product(H.starts, H.columns, H.values, products, z)
    pairs = np.uint64(len(H.first))
    at = np.uint64(0)
    for row in H.block_rows:
        a0 = a1 = a2 = a3 = zeros(z)
        for pair in range(pairs):
            product = get(products, pair)
            a0 += H.block_values[at] * product
            a1 += H.block_values[at + _1] * product
            a2 += H.block_values[at + _2] * product
            a3 += H.block_values[at + _3] * product
            at += _4
        put(z, row, get(z, row) + a0)
        put(z, row + _1, get(z, row + _1) + a1)
        put(z, row + _2, get(z, row + _2) + a2)
        put(z, row + _3, get(z, row + _3) + a3)
