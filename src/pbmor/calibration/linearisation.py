"""The linear least-squares problem at one point."""

from typing import NamedTuple

import numpy as np

from pbmor.linalg.arrays import reciprocal

# Of columns of unit length. The tangents share their steps, so parameters that can be traded are so to rounding.
_DEPENDENT = 1e-8
_IN_A_DIRECTION = 1e-4  # a smaller share of a parameter in such a direction is rounding


class Linearisation(NamedTuple):
    deviation: np.ndarray  # (parameters,): infinite for one that has no effect, or can be traded for others
    correlation: np.ndarray
    gain: np.ndarray  # (parameters, measurements): how the measurements move the parameters
    leverage: np.ndarray  # (measurements,): each one's share in determining them

    @classmethod
    def of(cls, J: np.ndarray) -> "Linearisation":
        """J has a row for each measurement, in units of its noise."""
        scales = reciprocal(np.linalg.norm(J, axis=0))
        left, sizes, right = np.linalg.svd(J * scales, full_matrices=False)
        is_seen = sizes > _DEPENDENT
        factor = scales[:, None] * right[is_seen].T / sizes[is_seen]
        is_traded = np.linalg.norm(right[~is_seen], axis=0) > _IN_A_DIRECTION
        rows = right.T / np.maximum(sizes, _DEPENDENT)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return cls(
            deviation=np.where(is_traded, np.inf, np.linalg.norm(factor, axis=1)),
            correlation=np.clip(rows @ rows.T, -1, 1),
            gain=factor @ left[:, is_seen].T,
            leverage=(left[:, is_seen] ** 2).sum(axis=1),
        )
