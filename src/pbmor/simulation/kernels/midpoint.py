"""Equal steps of the implicit midpoint rule from rest, for many systems with one pattern.

With sigma = 2 / h, a step solves  (sigma E - A - sum_j u_j N_j) z = sigma E x + source  for the state z at its middle,
and ends at x + 2 (z - x).
"""

from typing import NamedTuple

import numpy as np

from pbmor.compile import helper, kernel
from pbmor.simulation.kernels import dense, sparse
from pbmor.simulation.kernels.lanes import LANES, get, put, splat
from pbmor.simulation.kernels.stage import MASS, Pencil


class Work(NamedTuple):
    """The last axis of each array holds the lanes. A dense system's order is padded to n, a multiple of 4."""

    K: np.ndarray  # (slots,): the factors
    weights: np.ndarray  # (terms,): those that K was made from
    x: np.ndarray  # (n,)
    z: np.ndarray  # (n,)
    scratch: np.ndarray  # (n,)


@kernel
def march(
    terms: np.ndarray, masses: int, weights: np.ndarray, states: np.ndarray, changes: np.ndarray, work: Work
) -> None:
    """Replace the sources in `states` by z, and write z - x to `changes`. Both have the shape (trials, steps, order).

    `terms` holds the n x n matrices end to end, and the first `masses` of them make up E. `weights` has the shape
    (trials, steps, terms), and gives their weights in the matrix that is solved with. Trials come in whole vectors.
    One that would need pivoting gives NaN.
    """
    n, order = len(work.x), states.shape[2]
    for first in range(0, len(states), LANES):
        for i in range(n):
            put(work.x, i, 0.0)
        for step in range(states.shape[1]):
            if _take_weights(weights, first, step, work) or step == 0:
                _factorize(terms, order, work)
            for i in range(order, n):
                put(work.z, i, 0.0)
            for lane in range(LANES):
                for i in range(order):
                    work.z[i, lane] = states[first + lane, step, i]
            for term in range(masses):
                for i in range(n):
                    put(work.scratch, i, get(work.weights, term) * get(work.x, i))
                dense.add_product(terms, term * n * n, n, work.scratch, work.z)
            dense.solve(work.K, n, work.z)
            for i in range(n):
                change = get(work.z, i) - get(work.x, i)
                put(work.scratch, i, change)
                put(work.x, i, get(work.z, i) + change)
            for lane in range(LANES):
                for i in range(order):
                    states[first + lane, step, i] = work.z[i, lane]
                    changes[first + lane, step, i] = work.scratch[i, lane]


@kernel
def march_sparse(pencil: Pencil, weights: np.ndarray, states: np.ndarray, work: Work) -> None:
    """As `march`, for one vector of trials."""
    K, n = work.K, len(work.x)
    for step in range(states.shape[1]):
        if _take_weights(weights, 0, step, work) or step == 0:
            sparse.assemble(K, pencil.term_starts, pencil.term_values, pencil.term_slots, work.weights)
            for i in range(n):
                put(work.z, i, get(K, pencil.diagonal[i]))
            sparse.factor(K, pencil.starts, pencil.diagonal, pencil.columns, pencil.supernode_rows, work.scratch)
            for i in range(n):
                put(work.z, i, get(work.z, i) * get(K, pencil.diagonal[i]))
            _spoil_if_grown(work.z, K, pencil.diagonal[0])
        for lane in range(LANES):
            for i in range(n):
                work.z[i, lane] = states[lane, step, i]
        for term, role in enumerate(pencil.role):
            if role == MASS:
                for i in range(n):
                    put(work.scratch, i, get(work.weights, term) * get(work.x, i))
                sparse.add_product(
                    pencil.term_starts[term], pencil.term_columns, pencil.term_values, work.scratch, work.z
                )
        sparse.solve(K, pencil.starts, pencil.diagonal, pencil.columns, work.z)
        for i in range(n):
            put(work.x, i, 2.0 * get(work.z, i) - get(work.x, i))
        for lane in range(LANES):
            for i in range(n):
                states[lane, step, i] = work.z[i, lane]


@helper
def _take_weights(weights: np.ndarray, first: int, step: int, work: Work) -> bool:
    """Whether any has changed."""
    has_changed = False
    for lane in range(LANES):
        for term in range(weights.shape[2]):
            has_changed |= work.weights[term, lane] != weights[first + lane, step, term]
            work.weights[term, lane] = weights[first + lane, step, term]
    return has_changed


@helper
def _factorize(terms: np.ndarray, order: int, work: Work) -> None:
    n = len(work.x)
    dense.assemble(work.K, n, terms, work.weights)
    for i in range(order, n):
        put(work.K, i * n + i, 1.0)
    for i in range(n):
        put(work.scratch, i, get(work.K, i * n + i))
    dense.factor(work.K, n)
    for i in range(n):
        put(work.scratch, i, get(work.scratch, i) * get(work.K, i * n + i))
    _spoil_if_grown(work.scratch, work.K, 0)


@helper
def _spoil_if_grown(ratios: np.ndarray, K: np.ndarray, first_pivot: int) -> None:
    """`ratios` holds each diagonal entry over its pivot, and is overwritten."""
    growth = splat(0.0)
    for i in range(len(ratios)):
        growth += 1.0 / (get(ratios, i) * get(ratios, i))
    put(ratios, 0, growth)
    for lane in range(LANES):
        if not ratios[0, lane] < dense.MAX_PIVOT_GROWTH**2:
            K[first_pivot, lane] = np.nan
