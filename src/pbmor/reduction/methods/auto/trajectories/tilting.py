"""The leading directions suit the states best, not the outputs. So tilt each a little towards the next few.

The tilts are found by Gauss-Newton steps on the outputs' errors, with derivatives by differences.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.progress.tasks import stage
from pbmor.reduction.methods.auto.trajectories.snapshots import Counts, Modes

_DIFFERENCE = 0.05  # in units in which a tilt of 1 costs about as much as dropping the further direction does
_DAMPINGS = (1e-3, 1e-2, 1e-1, 1.0)  # of the Jacobian's typical column, each tried at each step


class Thoroughness(NamedTuple):
    further: int  # directions of each group that a kept one may tilt towards
    steps: int
    trials: int


QUICK = Thoroughness(further=2, steps=2, trials=32)  # for one of several orders; it about halves the error
THOROUGH = Thoroughness(further=4, steps=4, trials=64)  # eight times the work, for another third

Misfits = Callable[[list[Modes]], np.ndarray]  # relative errors, shape (trials, times and outputs)


def tilted(modes: list[Modes], counts: Counts, misfits: Misfits, effort: Thoroughness) -> list[Modes]:
    """With the least 4-norm over the trials that is found."""
    shapes = [(min(effort.further, len(one.shares) - count), count) for one, count in zip(modes, counts, strict=True)]
    tilts = np.zeros(sum(rows * columns for rows, columns in shapes))

    def at(tilts: np.ndarray) -> np.ndarray:
        return misfits(list(_applied(modes, shapes, tilts)))

    residual = at(tilts)
    for step in range(effort.steps if tilts.size else 0):
        stage(f"order {sum(counts)}: polishing, step {step + 1} of {effort.steps}")
        jacobian = np.array([at(tilts + _DIFFERENCE * unit) - residual for unit in np.eye(len(tilts))]) / _DIFFERENCE
        if not np.isfinite(jacobian).all():
            break
        weights = norm(residual, axis=1, keepdims=True)
        J, r = (weights * jacobian).reshape(len(tilts), -1), (weights * residual).ravel()
        normal = J @ J.T
        ridge = np.eye(len(tilts)) * (np.median(normal.diagonal()) or 1.0)
        tries = [tilts - np.linalg.solve(normal + damping * ridge, J @ r) for damping in _DAMPINGS]
        tilts, residual = min([(tilts, residual), *((one, at(one)) for one in tries)], key=lambda pair: _score(pair[1]))
    return list(_applied(modes, shapes, tilts))


def _score(residual: np.ndarray) -> float:
    return float(np.nan_to_num(norm(norm(residual, axis=1), 4), nan=np.inf))


def _applied(modes: list[Modes], shapes: list[tuple[int, int]], tilts: np.ndarray) -> Iterator[Modes]:
    parts = np.split(tilts, np.cumsum([rows * columns for rows, columns in shapes]))
    for one, (further, count), part in zip(modes, shapes, parts, strict=False):
        beyond = slice(count, count + further)
        angles = part.reshape(further, count) * one.shares[beyond, None] / one.shares[:count]
        directions = np.linalg.qr(one.directions[:, :count] + one.directions[:, beyond] @ angles)[0]
        yield Modes(directions=directions, shares=one.shares[:count])
