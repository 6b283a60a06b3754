"""Dense linear algebra on eight matrices at once. The order n is a multiple of 4: four sums hide the latency."""

import numpy as np

from pbmor.compile import helper
from pbmor.simulation.kernels.lanes import get, put, splat


@helper
def factor(M: np.ndarray, n: int) -> None:
    """LU in place, row by row and without pivoting. The diagonal holds 1 / U_ii."""
    for i in range(n):
        row = i * n
        for j in range(0, n, 4):
            a0, a1, a2, a3 = get(M, row + j), get(M, row + j + 1), get(M, row + j + 2), get(M, row + j + 3)
            for k in range(min(i, j)):
                L_ik, above = get(M, row + k), k * n + j
                a0 -= L_ik * get(M, above)
                a1 -= L_ik * get(M, above + 1)
                a2 -= L_ik * get(M, above + 2)
                a3 -= L_ik * get(M, above + 3)
            corner = j * n + j
            if j < i:
                a0 *= get(M, corner)
                a1 -= a0 * get(M, corner + 1)
                a2 -= a0 * get(M, corner + 2)
                a3 -= a0 * get(M, corner + 3)
            if j + 1 < i:
                a1 *= get(M, corner + n + 1)
                a2 -= a1 * get(M, corner + n + 2)
                a3 -= a1 * get(M, corner + n + 3)
            if j + 2 < i:
                a2 *= get(M, corner + 2 * n + 2)
                a3 -= a2 * get(M, corner + 2 * n + 3)
            if j + 3 < i:
                a3 *= get(M, corner + 3 * n + 3)
            put(M, row + j, a0)
            put(M, row + j + 1, a1)
            put(M, row + j + 2, a2)
            put(M, row + j + 3, a3)
        put(M, row + i, 1.0 / get(M, row + i))


@helper
def solve(M: np.ndarray, n: int, x: np.ndarray) -> None:
    for i in range(0, n, 4):
        r0, r1, r2, r3 = i * n, (i + 1) * n, (i + 2) * n, (i + 3) * n
        a0, a1, a2, a3 = get(x, i), get(x, i + 1), get(x, i + 2), get(x, i + 3)
        for k in range(i):
            x_k = get(x, k)
            a0 -= get(M, r0 + k) * x_k
            a1 -= get(M, r1 + k) * x_k
            a2 -= get(M, r2 + k) * x_k
            a3 -= get(M, r3 + k) * x_k
        a1 -= get(M, r1 + i) * a0
        a2 = a2 - get(M, r2 + i) * a0 - get(M, r2 + i + 1) * a1
        put(x, i + 1, a1)
        put(x, i + 2, a2)
        put(x, i + 3, a3 - get(M, r3 + i) * a0 - get(M, r3 + i + 1) * a1 - get(M, r3 + i + 2) * a2)
        put(x, i, a0)
    for i in range(n - 4, -1, -4):
        r0, r1, r2, r3 = i * n, (i + 1) * n, (i + 2) * n, (i + 3) * n
        a0, a1, a2, a3 = get(x, i), get(x, i + 1), get(x, i + 2), get(x, i + 3)
        for k in range(n - 1, i + 3, -1):
            x_k = get(x, k)
            a0 -= get(M, r0 + k) * x_k
            a1 -= get(M, r1 + k) * x_k
            a2 -= get(M, r2 + k) * x_k
            a3 -= get(M, r3 + k) * x_k
        a3 *= get(M, r3 + i + 3)
        a2 = (a2 - get(M, r2 + i + 3) * a3) * get(M, r2 + i + 2)
        a1 = (a1 - get(M, r1 + i + 3) * a3 - get(M, r1 + i + 2) * a2) * get(M, r1 + i + 1)
        a0 = (a0 - get(M, r0 + i + 3) * a3 - get(M, r0 + i + 2) * a2 - get(M, r0 + i + 1) * a1) * get(M, r0 + i)
        put(x, i, a0)
        put(x, i + 1, a1)
        put(x, i + 2, a2)
        put(x, i + 3, a3)


@helper
def add_product(values: np.ndarray, start: int, n: int, x: np.ndarray, y: np.ndarray) -> None:
    """y += M x, for one matrix M that all lanes share, stored by rows from `start`."""
    for i in range(0, n, 4):
        a0 = a1 = a2 = a3 = splat(0.0)
        row, width = np.uint64(start + i * n), np.uint64(n)  # unsigned indices skip the test for wrap-around
        for k in range(width):
            x_k = get(x, k)
            a0 += values[row + k] * x_k
            a1 += values[row + width + k] * x_k
            a2 += values[row + width + width + k] * x_k
            a3 += values[row + width + width + width + k] * x_k
        put(y, i, get(y, i) + a0)
        put(y, i + 1, get(y, i + 1) + a1)
        put(y, i + 2, get(y, i + 2) + a2)
        put(y, i + 3, get(y, i + 3) + a3)
