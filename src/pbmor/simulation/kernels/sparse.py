"""Sparse linear algebra on eight matrices with one pattern. The cost of each index is shared by eight samples."""

import numpy as np

from pbmor.simulation.kernels.compile import helper, kernel
from pbmor.simulation.kernels.lanes import get, put, splat


@kernel
def lower_pattern(starts: np.ndarray, columns: np.ndarray, work: np.ndarray, ends: np.ndarray, out: np.ndarray) -> bool:
    """The strictly lower pattern of L for a symmetric pattern, by climbing the elimination tree.

    Row i is out[ends[i]:ends[i + 1]], unsorted. False if `out` is too short.
    """
    parent, visited, count = work[0], work[1], 0
    for i in range(len(starts) - 1):
        parent[i], visited[i] = -1, i
        for entry in range(starts[i], starts[i + 1]):
            k = np.int64(columns[entry])
            while k < i and visited[k] != i:
                if count == len(out):
                    return False
                out[count], visited[k] = k, i
                count += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
        ends[i + 1] = count
    return True


@helper
def factor(M: np.ndarray, starts: np.ndarray, diagonal: np.ndarray, columns: np.ndarray, row: np.ndarray) -> None:
    """LU in place without pivoting, on a pattern that already holds all fill. The diagonal holds 1 / U_ii.

    Row i of L is M[starts[i]:starts[i + 1]], and row i of U is M[diagonal[i]:diagonal[i + 1]]. Keeping the two
    apart lets each triangular solve stream through memory.
    """
    one = np.uint64(1)
    for i in range(len(starts) - 1):
        for entry in range(starts[i], starts[i + 1]):
            put(row, columns[entry], get(M, entry))
        for entry in range(diagonal[i], diagonal[i + 1]):
            put(row, columns[entry], get(M, entry))
        for entry in range(starts[i], starts[i + 1]):
            k = columns[entry]
            L_ik = get(row, k) * get(M, diagonal[k])
            put(M, entry, L_ik)
            for above in range(diagonal[k] + one, diagonal[k + one]):
                j = columns[above]
                put(row, j, get(row, j) - L_ik * get(M, above))
        put(M, diagonal[i], 1.0 / get(row, i))
        for entry in range(diagonal[i] + one, diagonal[i + 1]):
            put(M, entry, get(row, columns[entry]))


@helper
def solve(M: np.ndarray, starts: np.ndarray, diagonal: np.ndarray, columns: np.ndarray, x: np.ndarray) -> None:
    one = np.uint64(1)
    for i in range(len(starts) - 1):
        total = get(x, i)
        for entry in range(starts[i], starts[i + 1]):
            total -= get(M, entry) * get(x, columns[entry])
        put(x, i, total)
    for i in range(len(starts) - 2, -1, -1):
        total, entry = get(x, i), diagonal[i + 1] - one
        while entry > diagonal[i]:  # farthest first: the nearest unknown is the last to be ready
            total -= get(M, entry) * get(x, columns[entry])
            entry -= one
        put(x, i, total * get(M, entry))


@helper
def add_product(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y += M x, for one matrix M in compressed rows that all lanes share."""
    for i in range(len(starts) - 1):
        total = splat(0.0)
        for entry in range(starts[i], starts[i + 1]):
            total += values[entry] * get(x, columns[entry])
        put(y, i, get(y, i) + total)
