"""Sparse linear algebra on eight matrices with one pattern. The cost of each index is shared by eight samples."""

from typing import Any

import numpy as np

from pbmor.compile import helper, kernel
from pbmor.simulation.kernels.lanes import get, put, zeros

# Unsigned indices spare Numba the test for negative ones, and mixing them with signed numbers gives floats.
_1, _2, _3, _4 = map(np.uint64, (1, 2, 3, 4))


@kernel
def lower_pattern(starts: np.ndarray, columns: np.ndarray, work: np.ndarray, ends: np.ndarray, out: np.ndarray) -> bool:
    """The strictly lower pattern of L for a symmetric pattern, by climbing the elimination tree.

    Row i is out[ends[i]:ends[i + 1]], unsorted. False if `out` is too short.
    """
    parent = work[0]
    visited = work[1]
    count = 0
    for i in range(len(starts) - 1):
        parent[i] = -1
        visited[i] = i
        for entry in range(starts[i], starts[i + 1]):
            k = np.int64(columns[entry])
            while k < i and visited[k] != i:
                if count == len(out):
                    return False
                out[count] = k
                visited[k] = i
                count += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
        ends[i + 1] = count
    return True


@helper
def assemble(K: np.ndarray, starts: np.ndarray, values: np.ndarray, slots: np.ndarray, weights: np.ndarray) -> None:
    """K = the sum of the terms, which all lanes share, times their weights. `starts` has a row for each term."""
    for entry in range(len(K)):
        put(K, entry, 0.0)
    for term in range(len(starts)):
        weight = get(weights, term)
        for entry in range(starts[term, 0], starts[term, -1]):
            put(K, slots[entry], get(K, slots[entry]) + values[entry] * weight)


@helper
def factor(
    M: np.ndarray,
    starts: np.ndarray,
    diagonal: np.ndarray,
    columns: np.ndarray,
    supernode_rows: np.ndarray,
    row: np.ndarray,
) -> None:
    """LU in place without pivoting, on a pattern that already holds all fill. The diagonal holds 1 / U_ii.

    Row i of L is M[starts[i]:starts[i + 1]], and row i of U is M[diagonal[i]:diagonal[i + 1]]. Keeping the two
    apart lets each triangular solve stream through memory. The supernode_rows[k] rows of U from k on share their
    pattern, and are subtracted four or two at a time.
    """
    for i in range(len(starts) - 1):
        entry = starts[i]
        stop = starts[i + 1]
        for slot in range(entry, stop):
            put(row, columns[slot], get(M, slot))
        for slot in range(diagonal[i], diagonal[i + 1]):
            put(row, columns[slot], get(M, slot))
        while entry < stop:
            k = columns[entry]
            count = min(supernode_rows[k], stop - entry)
            d0 = diagonal[k]
            d1 = diagonal[k + _1]
            l0 = get(row, k) * get(M, d0)
            put(M, entry, l0)
            if count == _1:
                for slot in range(d0 + _1, d1):
                    put(row, columns[slot], get(row, columns[slot]) - l0 * get(M, slot))
                entry += _1
                continue
            d2 = diagonal[k + _2]
            l1 = (get(row, k + _1) - l0 * get(M, d0 + _1)) * get(M, d1)
            put(M, entry + _1, l1)
            if count < _4:
                for step in range(_1, d2 - d1):
                    j = columns[d1 + step]
                    put(row, j, get(row, j) - l0 * get(M, d0 + _1 + step) - l1 * get(M, d1 + step))
                entry += _2
                continue
            d3 = diagonal[k + _3]
            l2 = (get(row, k + _2) - l0 * get(M, d0 + _2) - l1 * get(M, d1 + _1)) * get(M, d2)
            l3 = (get(row, k + _3) - l0 * get(M, d0 + _3) - l1 * get(M, d1 + _2) - l2 * get(M, d2 + _1)) * get(M, d3)
            put(M, entry + _2, l2)
            put(M, entry + _3, l3)
            for step in range(_1, diagonal[k + _4] - d3):
                j = columns[d3 + step]
                value = get(row, j) - l0 * get(M, d0 + _3 + step) - l1 * get(M, d1 + _2 + step)
                put(row, j, value - l2 * get(M, d2 + _1 + step) - l3 * get(M, d3 + step))
            entry += _4
        put(M, diagonal[i], 1.0 / get(row, i))
        for slot in range(diagonal[i] + _1, diagonal[i + 1]):
            put(M, slot, get(row, columns[slot]))


@helper
def solve(M: np.ndarray, starts: np.ndarray, diagonal: np.ndarray, columns: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(starts) - 1):
        put(x, i, get(x, i) - _dot(M, columns, x, starts[i], starts[i + 1]))
    for i in range(len(starts) - 2, -1, -1):
        put(x, i, (get(x, i) - _dot(M, columns, x, diagonal[i] + _1, diagonal[i + 1])) * get(M, diagonal[i]))


@helper
def _dot(M: np.ndarray, columns: np.ndarray, x: np.ndarray, entry: np.uint64, stop: np.uint64) -> Any:
    even = odd = zeros(x)  # two sums hide half of the latency
    while entry + _1 < stop:
        even += get(M, entry) * get(x, columns[entry])
        odd += get(M, entry + _1) * get(x, columns[entry + _1])
        entry += _2
    if entry < stop:
        even += get(M, entry) * get(x, columns[entry])
    return even + odd


@helper
def add_product(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y += M x, for one matrix M in compressed rows that all lanes share."""
    for i in range(len(starts) - 1):
        put(y, i, get(y, i) + shared_dot(values, columns, x, starts[i], starts[i + 1]))


@helper
def shared_dot(values: np.ndarray, columns: np.ndarray, x: np.ndarray, entry: np.uint64, stop: np.uint64) -> Any:
    """One row of such a matrix, times x."""
    even = odd = zeros(x)
    while entry + _1 < stop:
        even += values[entry] * get(x, columns[entry])
        odd += values[entry + _1] * get(x, columns[entry + _1])
        entry += _2
    if entry < stop:
        even += values[entry] * get(x, columns[entry])
    return even + odd
