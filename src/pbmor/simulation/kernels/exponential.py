"""The exact step of a small bilinear system under held inputs, by scaling and squaring.

For so small a matrix, NumPy would spend far longer on starting the products than on the products themselves.
"""

import math

import numpy as np

from pbmor.compile import helper, kernel
from pbmor.simulation.kernels.lanes import LANES, get, put, zeros

_REACH = 1 / 8  # the norm at which the series starts
_TERMS = 9  # so many leave only rounding there


@kernel
def held_step(terms: np.ndarray, weights: np.ndarray, S: np.ndarray, work: np.ndarray) -> None:
    """Write S, which takes the state x and the inputs u to x + [x, u] S.

    Over the step, x' = [x, u] M in a time from 0 to 1, and M is the sum of the terms times their weights. All matrices
    have the shape (rows, columns), padded with zeros to multiples of 4 and of the lanes. `work` holds two more.
    """
    M = work[0]
    product = work[1]
    vectors = S.size // LANES
    for i in range(vectors):
        total = zeros(S)
        for k in range(len(terms)):
            total += weights[k] * get(terms[k], i)
        put(M, i, total)
    norm = 0.0
    for row in M[: M.shape[1]]:
        size = 0.0
        for entry in row:
            size += abs(entry)
        norm = max(norm, size)
    halvings = max(0, math.frexp(norm / _REACH)[1])
    tick = 0.5**halvings

    # Horner's scheme for exp(tick M) - I.
    for i in range(vectors):
        put(S, i, get(M, i) * (tick / _TERMS))
    for k in range(_TERMS - 1, 0, -1):
        _multiply(M, S, product)
        for i in range(vectors):
            put(S, i, (get(M, i) + get(product, i)) * (tick / k))
    for _ in range(halvings):
        _multiply(S, S, product)
        for i in range(vectors):
            put(S, i, 2.0 * get(S, i) + get(product, i))


@helper
def _multiply(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    """Multiply by those first rows of the right matrix that make it square."""
    rows, columns = left.shape
    strips = columns // LANES
    for i in range(0, rows, 4):
        first = left[i]
        second = left[i + 1]
        third = left[i + 2]
        fourth = left[i + 3]
        for strip in range(strips):
            a = b = c = d = zeros(right)
            for k in range(columns):
                run = get(right, k * strips + strip)
                a += first[k] * run
                b += second[k] * run
                c += third[k] * run
                d += fourth[k] * run
            put(product, i * strips + strip, a)
            put(product, (i + 1) * strips + strip, b)
            put(product, (i + 2) * strips + strip, c)
            put(product, (i + 3) * strips + strip, d)
