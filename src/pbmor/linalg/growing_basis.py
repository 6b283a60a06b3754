"""An orthonormal basis that grows, and a few large matrices projected onto it as it does."""

from collections.abc import Sequence

import numpy as np

from pbmor.linalg.arrays import Matrix, is_symmetric, times_rows
from pbmor.linalg.subspace import RANK_TOLERANCE


class GrowingBasis:
    def __init__(self, matrices: Sequence[Matrix], rows: int, capacity: int) -> None:
        self.matrices = matrices
        self.is_symmetric = [is_symmetric(M) for M in matrices]
        self._columns = np.empty((rows, capacity), order="F")  # takes memory only as it is filled
        self.projected = np.empty((len(matrices), 0, 0))

    @property
    def size(self) -> int:
        return self.projected.shape[1]

    @property
    def room(self) -> int:
        return self._columns.shape[1] - self.size

    @property
    def Q(self) -> np.ndarray:
        return self._columns[:, : self.size]

    def clear(self) -> None:
        self.projected = self.projected[:, :0, :0]

    def add(self, X: np.ndarray, *, share: float, most: int | None = None) -> int:
        """Add X's largest new directions, down to that share of the first. Returns their number."""
        Q = self.Q
        least = RANK_TOLERANCE * np.linalg.norm(X)
        X = X - Q @ (Q.T @ X)
        # The small Gram matrix is precise enough, since far smaller directions are dropped.
        squares, vectors = (part[..., ::-1] for part in np.linalg.eigh(X.T @ X))
        count = min(int((squares > max(share**2 * squares[0], least**2)).sum()), self.room, most or self.room)
        if not count:
            return 0
        X = X @ (vectors[:, :count] / np.sqrt(squares[:count]))
        X -= Q @ (Q.T @ X)  # cancellation has cost the new directions their orthogonality
        X = X @ np.linalg.inv(np.linalg.cholesky(X.T @ X)).T

        old = self.size
        new = slice(self.size, self.size + count)
        self._columns[:, new] = X
        rows = self._columns[:, new].T
        self.projected = np.pad(self.projected, ((0, 0), (0, count), (0, count)))
        for small, M, symmetric in zip(self.projected, self.matrices, self.is_symmetric, strict=True):
            small[:, new] = (times_rows(M, rows) @ self.Q).T
            small[new, :old] = small[:old, new].T if symmetric else times_rows(M.T, rows) @ Q
        return count
