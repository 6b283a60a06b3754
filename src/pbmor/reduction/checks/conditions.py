"""Measure how well a reduced model meets the interpolation conditions that it was built for."""

from itertools import product

import numpy as np

from pbmor.analysis.transfer.subsystems import subsystem
from pbmor.analysis.transfer.symmetric import symmetric_subsystem
from pbmor.errors import SingularError
from pbmor.reduction.bases import InterpolationConditions, InterpolationData
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System


def residuals(fom: System, roms: list[System], conditions: InterpolationConditions) -> list[dict[str, float]]:
    """For each reduced model, the worst relative misfit of each condition, over all samples and subsystems."""
    worst = [dict.fromkeys(conditions.kinds, 0.0) for _ in roms]
    subsystems = conditions.subsystems if fom.has("N", "H") else 1
    for data in conditions.per_sample:
        full = Matrices(fom, data.point)
        reduced = [Matrices(rom, data.point) for rom in roms]
        for condition, k in product(conditions.kinds, range(1, subsystems + 1)):
            exact = _matched(full, data, condition, k, conditions.all_orders)
            for misfits, at in zip(worst, reduced, strict=True):
                try:
                    gap = float(np.linalg.norm(_matched(at, data, condition, k, conditions.all_orders) - exact))
                except SingularError:
                    gap = np.inf
                misfits[condition] = max(misfits[condition], float(gap / (np.linalg.norm(exact) or 1.0)))
    return worst


def _matched(at: Matrices, data: InterpolationData, condition: str, k: int, all_orders: bool) -> np.ndarray:
    """Every number that one condition matches in subsystem k."""
    if k == 2 and at.system.has("H"):
        return _matched_with_H(at, data, condition, all_orders)
    count = len(data.shifts)
    one_order = range(count - k, count) if condition == "left" else range(k)
    numbers = []
    for indices in product(range(count), repeat=k) if all_orders else [one_order]:
        b = np.eye(at.system.inputs) if condition == "left" else data.right[indices[0]]
        H = subsystem(at, data.shifts[list(indices)], b, None if condition in ("right", "left") else condition)
        numbers.append((H if condition == "right" else data.left[indices[-1]].T @ H).ravel())
    return np.concatenate(numbers)


def _matched_with_H(at: Matrices, data: InterpolationData, condition: str, all_orders: bool) -> np.ndarray:
    """The left vectors alone match nothing there."""
    numbers = [np.zeros(0)]
    for i, j in [] if condition == "left" else product(range(len(data.shifts)), repeat=2) if all_orders else [(0, 1)]:
        derivative = None if condition == "right" else condition
        G = symmetric_subsystem(at, data.shifts[[i, j]], [data.right[i], data.right[j]], derivative)
        numbers.append((G if condition == "right" else data.left[j].T @ G).ravel())
    return np.concatenate(numbers)
