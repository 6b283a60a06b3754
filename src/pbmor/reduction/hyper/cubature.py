"""Energy-conserving sampling and weighting (ECSW): a few of a law's points, with weights, stand for all.

The weights are positive, so a Galerkin model's law is dissipative if the full one is. See C. Farhat, T. Chapman and
P. Avery, "Structure-preserving, stability, and accuracy properties of the energy-conserving sampling and weighting
method for the hyper reduction of nonlinear finite element dynamic models", Int. J. Numer. Meth. Eng. 102 (2015).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from pbmor.linalg.arrays import dense, reciprocal
from pbmor.reduction.bases import Rule
from pbmor.reduction.hyper.chosen_columns import ChosenColumns
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.system import System
from pbmor.threads import checkpoint

# Random sums of the snapshots, that stand for them all.
_SKETCH = 48
_SKETCH_PER_STATE = 2
_TRIALS_FOR_SLOPES = 8  # that the mean Jacobian is taken from
_SLOPE_STRIDE = 16  # of their snapshots
_MOST_POINTS = 0.8  # as a share of all. Beyond it, all are kept, which is exact
_FEW_POINTS = 600
_TALL = 8  # rows for each column
_NO_GAIN = 1e-13  # of the sum that is to be matched


class Trajectory(NamedTuple):
    """A trial's snapshots in the reduced model's states, and how much they count."""

    point: Point
    states: np.ndarray  # (moments, order)
    inputs: np.ndarray  # (moments, inputs)
    weight: float


def with_rules(system: System, rules: Sequence[Rule]) -> System:
    """Return the system with each law at its rule's points. Without rules it is the same."""
    if not rules:
        return system
    return system.replaced(pointwise=[law.at_points(*rule) for law, rule in zip(system.pointwise, rules, strict=True)])


def rules_for(
    rom: System, trials: Sequence[Trajectory], horizon: float, allowed: np.ndarray, rng: np.random.Generator
) -> tuple[Rule, ...]:
    """Choose the points of a projected model that still has them all.

    An error in the rates counts by the error in the states that it would cause over the horizon. `allowed` holds that
    for each state, as a weighted norm over all snapshots.
    """
    count = _SKETCH + _SKETCH_PER_STATE * rom.order
    sketches = [np.zeros((count, law.points)) for law in rom.pointwise]
    for point, X, u, weight in trials:
        checkpoint()
        mixes = weight * rng.standard_normal((count, len(X))) / np.sqrt(count)
        for law, sketch in zip(Matrices(rom, point).laws, sketches, strict=True):
            sketch += mixes @ np.nan_to_num(law.values(law.variables(X, u)), posinf=0, neginf=0)
    mean_pencil = np.mean([_pencil(rom, trial, 2 / horizon) for trial in trials[-_TRIALS_FOR_SLOPES:]], axis=0)
    effect = np.linalg.pinv(mean_pencil, 1e-14) / allowed[:, None]
    tolerance = 1 / np.sqrt(len(sketches))
    return tuple(
        sparse_rule(effect @ law.into, sketch, tolerance) for law, sketch in zip(rom.pointwise, sketches, strict=True)
    )


def _pencil(rom: System, trial: Trajectory, s: float) -> np.ndarray:
    """Return sE - J, for the trial's mean Jacobian J."""
    point, X, u, _ = trial
    at = Matrices(rom, point)
    J = dense(at.frozen(u.mean(axis=0)) + at.pairs.jacobian(X.mean(axis=0)))
    for law in at.laws:
        J = J + dense(law.jacobian_for(law.slopes(X[::_SLOPE_STRIDE], u[::_SLOPE_STRIDE]).mean(axis=1)))
    return s * dense(at.E) - J


def sparse_rule(U: np.ndarray, G: np.ndarray, tolerance: float) -> Rule:
    """Return few positive weights w for which the Frobenius norm of  G diag(w - 1) U'  is within the tolerance.

    This is non-negative least squares, stopped early: C. L. Lawson and R. J. Hanson, "Solving Least Squares Problems",
    Prentice-Hall (1974), chapter 23. The matrix has the columns of G times those of U. It is formed only if
    it is narrow, and its triangular factor then stands for it.
    """
    count = U.shape[1]
    if count <= min(_FEW_POINTS, len(G) * len(U) // _TALL):
        G = np.asarray(np.linalg.qr(la.khatri_rao(G, U), mode="r"))
        U = np.ones((1, count))
    target = G @ U.T
    scales = reciprocal(norm(U, axis=0) * norm(G, axis=0))
    U = U * scales
    columns = ChosenColumns(G, U)
    weights = np.empty(0)
    residual = target
    for _ in range(3 * count):
        checkpoint()
        if columns.chosen and norm(residual) <= tolerance:
            order = np.argsort(columns.chosen)
            return Rule(np.array(columns.chosen)[order], (weights * scales[columns.chosen])[order])
        gains = np.einsum("ip,ip->p", residual.T @ G, U)
        gains[columns.chosen] = 0
        best = int(gains.argmax())
        if len(weights) >= _MOST_POINTS * count or not gains[best] > _NO_GAIN * norm(target):
            break
        if not columns.add(best):
            break
        weights = np.r_[weights, 0]
        while ((unconstrained := weights + columns.fitted(residual)) <= 0).any():
            shares = np.where(unconstrained <= 0, weights * reciprocal(weights - unconstrained), np.inf)
            first = int(shares.argmin())
            weights = np.delete(weights + shares.min() * (unconstrained - weights), first)
            columns.remove(first)
            residual = target - columns.combined(weights)
        weights = unconstrained
        residual = target - columns.combined(weights)
    return Rule(np.arange(count), np.ones(count)) if target.any() else Rule(np.zeros(1, int), np.ones(1))
