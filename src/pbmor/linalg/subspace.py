"""Real orthonormal bases."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

RANK_TOLERANCE = 1e-12


def real_columns(X: np.ndarray) -> np.ndarray:
    """Real columns that span X and its conjugate."""
    return np.hstack([X.real, X.imag[:, X.imag.any(axis=0)]]) if np.iscomplexobj(X) else X


def unit_columns(X: np.ndarray) -> np.ndarray:
    """Without those that are zero."""
    norms = np.linalg.norm(X, axis=0)
    return X[:, norms > 0] / norms[norms > 0]


def svd(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return la.svd(X, full_matrices=False, check_finite=False)
    except la.LinAlgError:  # the fast driver fails on rare matrices
        return la.svd(X, full_matrices=False, lapack_driver="gesvd")


def left_singular(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return svd(X)[:2]


def span(X: np.ndarray) -> np.ndarray:
    """As many orthonormal columns as X has rank, however different its columns are in size."""
    sizes = np.sqrt(np.einsum("ij,ij->j", X.conj(), X).real)
    X = real_columns(np.divide(X, np.where(sizes > 0, sizes, 1), order="F"))
    # A blocked QR first: for long, thin X this is several times faster than LAPACK's own SVD.
    k = min(X.shape)
    reflectors, T, _ = la.lapack.dgeqrt(min(k, 32), X, overwrite_a=True)
    U, values = left_singular(np.triu(reflectors[:k]))
    kept = np.zeros((len(X), int((values > RANK_TOLERANCE).sum())), order="F")
    kept[:k] = U[:, : kept.shape[1]]
    return la.lapack.dgemqrt(reflectors[:, :k], T, kept, overwrite_c=True)[0] if kept.size else kept


def side_by_side(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """np.hstack, but stored by columns, which is much faster for long ones."""
    return np.concatenate([block.T for block in blocks]).T


def new_directions(Q: np.ndarray, X: np.ndarray, threshold: float) -> np.ndarray:
    """What X adds to the span of Q with a singular value above the threshold: orthonormal, largest first."""
    rest = X - Q @ (Q.T @ X)
    U, values = left_singular(rest[:, np.linalg.norm(rest, axis=0) > threshold / 4])
    U = U[:, values > threshold][:, : len(Q) - Q.shape[1]]
    if not U.size:
        return U
    U = U - Q @ (Q.T @ U)  # cancellation has cost the small directions their orthogonality
    return U @ la.inv(la.cholesky(U.T @ U))


class Snapshots:
    """Many long vectors, kept as an orthonormal basis Q that only ever grows."""

    def __init__(self, size: int, tolerance: float) -> None:
        self.Q = np.empty((size, 0))
        self.tolerance = tolerance

    def add(self, X: np.ndarray, *, each: bool = True) -> np.ndarray:
        """Return the coordinates of X in the grown basis. The tolerance holds for each column, or for X as a whole."""
        added = new_directions(self.Q, unit_columns(X) if each else X / (np.linalg.norm(X) or 1.0), self.tolerance)
        if added.size:
            self.Q = np.hstack([self.Q, added])
        return self.Q.T @ X


class Factor:
    """Z for a growing sum Z Z' = sum_k X_k X_k', without the directions below a relative size.

    Sizes are measured with the rows multiplied by `weights`.
    """

    def __init__(self, weights: np.ndarray, tolerance: float) -> None:
        self.weights = weights
        self.tolerance = tolerance
        self.blocks = [np.empty((len(weights), 0))]
        self.waiting = 0

    def add(self, X: np.ndarray) -> None:
        self.blocks.append(X)
        self.waiting += X.shape[1]
        if self.waiting > max(100, self.blocks[0].shape[1]):
            self.columns()

    def columns(self) -> np.ndarray:
        """Orthogonal, and largest first."""
        if self.waiting:
            Z = np.hstack(self.blocks)
            self.blocks = []
            self.blocks = [compressed(Z, self.weights, self.tolerance)]
            self.waiting = 0
        return self.blocks[0]


def compressed(Z: np.ndarray, weights: np.ndarray, tolerance: float) -> np.ndarray:
    """Fewer columns with nearly the same Z Z'. They are combinations of Z's, so that tiny rows keep their digits."""
    weighted = weights[:, None] * Z
    if tolerance < 1e-7 or Z.shape[1] > len(Z):
        _, values, Vt = svd(weighted)
        return Z @ Vt[values > tolerance * values.max(initial=0)].T
    # Several times faster, and precise enough for this tolerance.
    squares, vectors = np.linalg.eigh(weighted.T @ weighted)
    return Z @ vectors[:, squares > tolerance**2 * squares.max(initial=0)][:, ::-1].copy()


def led_by(first: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """An orthonormal basis as wide as the given one, that starts with the orthonormal columns `first`.

    The rest is the part of the given span that is orthogonal to them.
    """
    rest = np.linalg.svd(first.T @ basis).Vh[first.shape[1] :]
    return np.hstack([first, basis @ rest.T])
