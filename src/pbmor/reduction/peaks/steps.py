"""Exact steps of a dense linear system, for all the lengths in a grid of lags.

A step of the length h takes x to x + F x + G u, where I + F is the matrix exponential. Squaring doubles h. F is kept
apart from I, since slow poles would else be lost in rounding beside fast ones.
"""

import numpy as np

from pbmor.reduction.peaks.lags import Lags
from pbmor.threads import checkpoint

# The Padé approximant of the degrees 1 and 2 is 1 + z (r / (z - p) + its conjugate). It damps what a step cannot hold.
_POLE = 2 + 2**0.5 * 1j
_RESIDUE = (6 - _POLE) / (2 * 2**0.5 * 1j)
_NEGLIGIBLE = 1e-100  # products of smaller entries underflow, which is slow


class ExactSteps:
    """The steps of E x' = A x + B u. A block is one of those in the lags, and its steps come latest first."""

    def __init__(self, E: np.ndarray, A: np.ndarray, B: np.ndarray, lags: Lags) -> None:
        self.lags = lags
        n = len(A)
        h = lags.shortest
        step = 2 * (_RESIDUE * np.linalg.solve(h * A - _POLE * E, h * np.hstack([A, B]))).real
        self.F = []
        self.G = []
        for _ in range(lags.rungs[-1] + 1):
            checkpoint()
            step[np.abs(step) < _NEGLIGIBLE] = 0
            self.F.append(step[:, :n])
            self.G.append(step[:, n:])
            step = 2 * step + step[:, :n] @ step

    def influences(self, adjoint: np.ndarray, block: int) -> np.ndarray:
        """Return how the inputs in each step move some outputs at the end of the run, shape (steps, outputs, inputs).

        `adjoint` leads from the state at the block's end to those outputs. Half of the doublings act on its rows and
        half on the columns of G, so that no step needs a product with a whole matrix.
        """
        rungs = self._rungs_within(block)
        middle = len(rungs) // 2
        sampling = self.lags.sampling[block]
        columns = 2.0**sampling * self.G[rungs[0] - sampling]
        for rung in rungs[:middle]:
            columns = np.hstack([columns, columns + self.F[rung] @ columns])
        rows = adjoint
        for rung in rungs[middle:]:
            rows = np.vstack([rows, rows + rows @ self.F[rung]])
        products = (rows @ columns).reshape(-1, len(adjoint), 2**middle, self.G[0].shape[1])
        return products.swapaxes(1, 2).reshape(-1, *products.shape[1::2])

    def earlier(self, adjoint: np.ndarray, block: int) -> np.ndarray:
        """Return the adjoint at the block's start, for that at its end."""
        return adjoint + adjoint @ self.F[self.lags.rungs[block]]

    def later(self, x: np.ndarray, inputs: np.ndarray, block: int) -> np.ndarray:
        """Return the state at the block's end, for that at its start and the inputs of shape (steps, inputs)."""
        rungs = self._rungs_within(block)
        forced = inputs @ self.G[rungs[0]].T
        for rung in rungs:
            forced = forced[::2] + forced[1::2] + forced[1::2] @ self.F[rung].T
        return x + self.F[self.lags.rungs[block]] @ x + forced[0]

    def _rungs_within(self, block: int) -> range:
        rung = self.lags.rungs[block]
        return range(rung - self.lags.halvings[block], rung)
