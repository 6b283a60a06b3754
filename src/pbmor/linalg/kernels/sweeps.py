"""A solve with multifrontal factors, for a few right-hand sides. Each column of a panel is read once for them all."""

import numpy as np

from pbmor.compile import kernel, summing_helper


@kernel
def sweep_panels(
    forward: np.ndarray,
    backward: np.ndarray,
    own_starts: np.ndarray,
    row_starts: np.ndarray,
    entry_starts: np.ndarray,
    rows: np.ndarray,
    X: np.ndarray,
    work: np.ndarray,
) -> None:
    """In place. X and the work array have the shape (right-hand sides, order)."""
    fronts = len(own_starts) - 1
    for front in range(fronts):
        its_rows = rows[row_starts[front] : row_starts[front + 1]]
        height = len(its_rows)
        first = own_starts[front]
        work[:, :height] = 0
        for j in range(own_starts[front + 1] - first):
            column = forward[entry_starts[front] + j * height :]
            for side in range(len(X)):
                _add_multiple(work[side], X[side, first + j], column, height)
                X[side, first + j] = 0
        for side in range(len(X)):
            for i in range(height):
                X[side, its_rows[i]] += work[side, i]

    for front in range(fronts - 1, -1, -1):
        its_rows = rows[row_starts[front] : row_starts[front + 1]]
        height = len(its_rows)
        first = own_starts[front]
        for side in range(len(X)):
            for i in range(height):
                work[side, i] = X[side, its_rows[i]]
        for j in range(own_starts[front + 1] - first):
            column = backward[entry_starts[front] + j * height :]
            for side in range(len(X)):
                X[side, first + j] = _dot(column, work[side], height)


@summing_helper
def _add_multiple(total: np.ndarray, factor: float, x: np.ndarray, count: int) -> None:
    for i in range(count):
        total[i] += factor * x[i]


@summing_helper
def _dot(x: np.ndarray, y: np.ndarray, count: int) -> float:
    total = x[0] * y[0]
    for i in range(1, count):
        total += x[i] * y[i]
    return total
