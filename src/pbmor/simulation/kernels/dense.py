"""Dense linear algebra on eight matrices at once. The order n is a multiple of 4: four sums hide the latency."""

from typing import Any

import numpy as np

from pbmor.compile import helper
from pbmor.simulation.kernels.lanes import get, put, zeros

MAX_PIVOT_GROWTH = 1e7  # beyond it, elimination without pivoting has lost half of the digits
_Four = tuple[Any, Any, Any, Any]  # four neighbours in a row of a matrix, each in all lanes


@helper
def _get_four(M: np.ndarray, first: int) -> _Four:
    return get(M, first), get(M, first + 1), get(M, first + 2), get(M, first + 3)


@helper
def _put_four(M: np.ndarray, first: int, four: _Four) -> None:
    put(M, first, four[0])
    put(M, first + 1, four[1])
    put(M, first + 2, four[2])
    put(M, first + 3, four[3])


@helper
def _less(four: _Four, weight: Any, other: _Four) -> _Four:
    return (
        four[0] - weight * other[0],
        four[1] - weight * other[1],
        four[2] - weight * other[2],
        four[3] - weight * other[3],
    )


@helper
def assemble(M: np.ndarray, n: int, terms: np.ndarray, weights: np.ndarray) -> None:
    """M = the sum of the terms, which all lanes share and which are stored end to end, times their weights."""
    size = np.uint64(n * n)  # unsigned indices skip the test for wrap-around
    one = np.uint64(1)
    two = np.uint64(2)
    three = np.uint64(3)
    for entry in range(0, n * n, 4):
        a0 = a1 = a2 = a3 = zeros(M)
        at = np.uint64(entry)
        for term in range(len(weights)):
            weight = get(weights, term)
            a0 += terms[at] * weight
            a1 += terms[at + one] * weight
            a2 += terms[at + two] * weight
            a3 += terms[at + three] * weight
            at += size
        _put_four(M, entry, (a0, a1, a2, a3))


@helper
def factor(M: np.ndarray, n: int) -> None:
    """LU in place and without pivoting, in blocks of 4 x 4 that stay in registers. The diagonal holds 1 / U_ii."""
    for i in range(0, n, 4):
        r0 = i * n
        r1 = (i + 1) * n
        r2 = (i + 2) * n
        r3 = (i + 3) * n
        for j in range(0, n, 4):
            a = _get_four(M, r0 + j)
            b = _get_four(M, r1 + j)
            c = _get_four(M, r2 + j)
            d = _get_four(M, r3 + j)
            for k in range(min(i, j)):
                above = _get_four(M, k * n + j)
                a = _less(a, get(M, r0 + k), above)
                b = _less(b, get(M, r1 + k), above)
                c = _less(c, get(M, r2 + k), above)
                d = _less(d, get(M, r3 + k), above)
            if j < i:
                corner = j * n + j
                a = _divided(a, M, corner, n)
                b = _divided(b, M, corner, n)
                c = _divided(c, M, corner, n)
                d = _divided(d, M, corner, n)
            elif j > i:
                b = _less(b, get(M, r1 + i), a)
                c = _less(_less(c, get(M, r2 + i), a), get(M, r2 + i + 1), b)
                d = _less(_less(_less(d, get(M, r3 + i), a), get(M, r3 + i + 1), b), get(M, r3 + i + 2), c)
            _put_four(M, r0 + j, a)
            _put_four(M, r1 + j, b)
            _put_four(M, r2 + j, c)
            _put_four(M, r3 + j, d)
            if j == i:
                _factor_block(M, r0 + i, n)


@helper
def _divided(four: _Four, M: np.ndarray, corner: int, n: int) -> _Four:
    """The four entries times the inverse of the diagonal block of U that starts at the corner."""
    second = corner + n
    third = corner + 2 * n
    fourth = corner + 3 * n
    l0 = four[0] * get(M, corner)
    l1 = (four[1] - l0 * get(M, corner + 1)) * get(M, second + 1)
    l2 = (four[2] - l0 * get(M, corner + 2) - l1 * get(M, second + 2)) * get(M, third + 2)
    l3 = (four[3] - l0 * get(M, corner + 3) - l1 * get(M, second + 3) - l2 * get(M, third + 3)) * get(M, fourth + 3)
    return l0, l1, l2, l3


@helper
def _factor_block(M: np.ndarray, corner: int, n: int) -> None:
    for k in range(4):
        pivot_row = corner + k * n
        reciprocal = 1.0 / get(M, pivot_row + k)
        put(M, pivot_row + k, reciprocal)
        for i in range(k + 1, 4):
            row = corner + i * n
            L_ik = get(M, row + k) * reciprocal
            put(M, row + k, L_ik)
            for j in range(k + 1, 4):
                put(M, row + j, get(M, row + j) - L_ik * get(M, pivot_row + j))


@helper
def _four_rows(i: int, n: int) -> tuple[int, int, int, int]:
    """Return where the rows from the i-th on start."""
    return i * n, (i + 1) * n, (i + 2) * n, (i + 3) * n


@helper
def solve(M: np.ndarray, n: int, x: np.ndarray) -> None:
    for i in range(0, n, 4):
        r0, r1, r2, r3 = _four_rows(i, n)
        a0, a1, a2, a3 = _get_four(x, i)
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
        r0, r1, r2, r3 = _four_rows(i, n)
        a0, a1, a2, a3 = _get_four(x, i)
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
        a0 = a1 = a2 = a3 = zeros(x)
        # unsigned indices skip the test for wrap-around
        row = np.uint64(start + i * n)
        width = np.uint64(n)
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


@helper
def set_product(M: np.ndarray, n: int, x: np.ndarray, y: np.ndarray) -> None:
    """y = M x, for a shared matrix with n columns. Both M and y must have room up to the next multiple of 8 rows."""
    width = np.uint64(n)
    for i in range(0, len(y), 8):
        upper = lower = _four_zeros(x)
        first = np.uint64(i * n)
        for k in range(width):
            x_k = get(x, k)
            upper = _more(upper, x_k, _strided(M, first + k, width))
            lower = _more(lower, x_k, _strided(M, first + k + np.uint64(4) * width, width))
        _put_four(y, i, upper)
        _put_four(y, i + 4, lower)


@helper
def add_transposed_product(M: np.ndarray, n: int, x: np.ndarray, y: np.ndarray) -> None:
    """y += M' x, for a shared matrix with n columns."""
    one = np.uint64(1)
    width = np.uint64(n)
    for j in range(0, n, 4):
        even = _get_four(y, j)
        odd = _four_zeros(x)
        for k in range(0, len(x) - 1, 2):
            first = np.uint64(k * n + j)
            even = _more(even, get(x, k), _strided(M, first, one))
            odd = _more(odd, get(x, k + 1), _strided(M, first + width, one))
        if len(x) % 2:
            even = _more(even, get(x, len(x) - 1), _strided(M, np.uint64((len(x) - 1) * n + j), one))
        _put_four(y, j, _more(even, 1.0, odd))


@helper
def subtract_outer_products(K: np.ndarray, n: int, M: np.ndarray, rows: np.ndarray, count: int) -> None:
    """K -= M' rows, for so many rows of the shared matrix M and of the others."""
    for i in range(0, n, 2):
        for j in range(0, n, 4):
            upper = _get_four(K, i * n + j)
            lower = _get_four(K, (i + 1) * n + j)
            for k in range(count):
                four = _get_four(rows, k * n + j)
                first = np.uint64(k * n + i)
                upper = _less(upper, M[first], four)
                lower = _less(lower, M[first + np.uint64(1)], four)
            _put_four(K, i * n + j, upper)
            _put_four(K, (i + 1) * n + j, lower)


@helper
def _four_zeros(x: np.ndarray) -> _Four:
    return zeros(x), zeros(x), zeros(x), zeros(x)


@helper
def _strided(M: np.ndarray, first: Any, stride: Any) -> _Four:
    return M[first], M[first + stride], M[first + stride + stride], M[first + stride + stride + stride]


@helper
def _more(four: _Four, weight: Any, other: _Four) -> _Four:
    return (
        four[0] + weight * other[0],
        four[1] + weight * other[1],
        four[2] + weight * other[2],
        four[3] + weight * other[3],
    )
