"""From the interpolation vectors to real, orthonormal bases of equal rank, and to their truncations."""

from typing import NamedTuple

import numpy as np

from pbmor.linalg.subspace import led_by, left_singular, new_directions, real_columns, side_by_side, span
from pbmor.reduction.bases import Report, Required
from pbmor.spectrum.slow_poles import SlowPoles

_SAME_DIRECTION = 1e-8  # left and right null vectors that differ by less are the same, as in a symmetric model

Vectors = dict[str, list[np.ndarray]]  # blocks of columns, for "right", "left" or both


class Side(NamedTuple):
    basis: np.ndarray
    vectors: np.ndarray
    kept: int  # leading columns of the basis, which belong to poles at zero

    def leading(self, order: int) -> np.ndarray:
        """The vectors enter unscaled: their sizes say how much each matters."""
        rest = self.basis[:, self.kept :]
        coordinates = side_by_side([rest.T @ real_columns(self.vectors), np.zeros((rest.shape[1],) * 2)])
        chosen = rest @ left_singular(coordinates)[0][:, : max(0, order - self.kept)]
        return np.hstack([self.basis[:, : self.kept], chosen])[:, :order] if self.kept else chosen


class Spans(NamedTuple):
    right: Side
    left: Side
    report: Report

    def leading(self, order: int | None) -> tuple[np.ndarray, np.ndarray]:
        if order is None or order >= self.right.basis.shape[1]:
            return self.right.basis, self.left.basis
        V = self.right.leading(order)
        return V, V if self.left is self.right else self.left.leading(order)


def two_sided_spans(vectors: Vectors, slow: SlowPoles | None) -> Spans:
    X = side_by_side(vectors["right"])
    Y = side_by_side(vectors["left"])
    V = _span_after(slow.right if slow else X[:, :0], X)
    W = _span_after(slow.left if slow else Y[:, :0], Y)
    zeros = slow.zeros if slow else 0
    return Spans(
        right=Side(basis=_filled(V, W), vectors=X, kept=zeros),
        left=Side(basis=_filled(W, V), vectors=Y, kept=zeros),
        report={"right_rank": V.shape[1], "left_rank": W.shape[1]},
    )


def joint_spans(vectors: Vectors, slow: SlowPoles | Required | None) -> Spans:
    """W = V, from all vectors that there are."""
    X = side_by_side([block for blocks in vectors.values() for block in blocks])
    kept = np.hstack([slow.right, new_directions(slow.right, slow.left, _SAME_DIRECTION)]) if slow else X[:, :0]
    side = Side(basis=_span_after(kept, X), vectors=X, kept=kept.shape[1])
    return Spans(right=side, left=side, report={})


def spans_by_group(vectors: Vectors, groups: list[np.ndarray]) -> Spans:
    """W = V, with no column in two groups of states. A lifted system's poles at zero then stay there."""
    X = side_by_side([block for blocks in vectors.values() for block in blocks])
    masks = [np.isin(np.arange(len(X)), states)[:, None] for states in groups]
    parts = [mask * X for mask in masks]
    basis = np.hstack([mask * span(part) for mask, part in zip(masks, parts, strict=True)])
    side = Side(basis=basis, vectors=side_by_side(parts), kept=0)
    return Spans(right=side, left=side, report={})


def _filled(basis: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Widen the basis to the other's rank, with those of the other's directions that are orthogonal to it.

    Every interpolation condition survives, and the two bases stay as close to each other as they can.
    """
    missing = other.shape[1] - basis.shape[1]
    return side_by_side([basis, other @ np.linalg.svd(basis.T @ other).Vh[-missing:].T]) if missing > 0 else basis


def _span_after(kept: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis of both, that starts with the kept columns."""
    return led_by(kept, span(side_by_side([kept, vectors]))) if kept.size else span(vectors)
