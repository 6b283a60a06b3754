"""The leading directions suit the states best, not the outputs. So rotate each a little towards the next few.

The rotations are found by Gauss-Newton steps on the outputs' errors, with derivatives by differences.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.progress.tasks import stage

Counts = tuple[int, ...]  # of the columns of each group

FURTHER = 4  # directions of each group that a kept one may rotate towards
_STEPS = 4
_DIFFERENCE = 0.05  # in units in which a rotation of 1 costs about as much as dropping the further direction does
_DAMPINGS = (1e-3, 1e-2, 1e-1, 1.0)  # of the Jacobian's typical column, each tried at each step


class Modes(NamedTuple):
    """The directions of one group of states, the most important first."""

    directions: np.ndarray  # (size of the group's span, modes), orthonormal
    shares: np.ndarray  # (modes,): the singular values, over the largest


def rotated(modes: list[Modes], counts: Counts, misfits: Callable[[list[Modes]], np.ndarray]) -> Iterator[list[Modes]]:
    """Yield the directions after each step. `misfits` gives relative errors, shape (trials, times and outputs)."""
    shapes = [(min(FURTHER, len(one.shares) - count), count) for one, count in zip(modes, counts, strict=True)]
    rotations = np.zeros(sum(rows * columns for rows, columns in shapes))

    def at(rotations: np.ndarray) -> np.ndarray:
        return misfits(list(_applied(modes, shapes, rotations)))

    residual = at(rotations)
    for step in range(_STEPS if rotations.size else 0):
        stage(f"order {sum(counts)}: refining, step {step + 1} of {_STEPS}")
        jacobian = (
            np.array([at(rotations + _DIFFERENCE * unit) - residual for unit in np.eye(len(rotations))]) / _DIFFERENCE
        )
        if not np.isfinite(jacobian).all():
            return
        weights = norm(residual, axis=1, keepdims=True)
        J = (weights * jacobian).reshape(len(rotations), -1)
        r = (weights * residual).ravel()
        normal = J @ J.T
        ridge = np.eye(len(rotations)) * (np.median(normal.diagonal()) or 1.0)
        tries = [rotations - np.linalg.solve(normal + damping * ridge, J @ r) for damping in _DAMPINGS]
        rotations, residual = min(
            [(rotations, residual), *((one, at(one)) for one in tries)], key=lambda pair: score(pair[1])
        )
        yield list(_applied(modes, shapes, rotations))


def score(residual: np.ndarray) -> float:
    """Return the 4-norm over the trials of their errors, which is what the steps lower."""
    return float(np.nan_to_num(norm(norm(residual, axis=1), 4), nan=np.inf))


def _applied(modes: list[Modes], shapes: list[tuple[int, int]], rotations: np.ndarray) -> Iterator[Modes]:
    parts = np.split(rotations, np.cumsum([rows * columns for rows, columns in shapes]))
    for one, (further, count), part in zip(modes, shapes, parts, strict=False):
        beyond = slice(count, count + further)
        angles = part.reshape(further, count) * one.shares[beyond, None] / one.shares[:count]
        directions = np.linalg.qr(one.directions[:, :count] + one.directions[:, beyond] @ angles)[0]
        yield Modes(directions=directions, shares=one.shares[:count])
