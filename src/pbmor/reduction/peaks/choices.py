"""The values that the inputs may take in one step, and those which move an error furthest."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from pbmor.system.input_range import coupled_inputs
from pbmor.system.parameters import ParameterSpace, Point
from pbmor.system.system import System

_WITHIN = 9  # values inside the ranges, for inputs that a coefficient names


def unit_corners(size: int, within: int) -> np.ndarray:
    """Return corners of the unit cube of that dimension, and then so many points inside it."""
    return ParameterSpace({f"x{k}": (0, 1) for k in range(size)}).corners_and_spread(within)


class InputChoices:
    """The free inputs that change the dynamics are `coupled`. Any other only drives the model.

    Those form groups, such that no product joins two groups. So each group can be chosen by itself.
    """

    def __init__(self, system: System, bounds: np.ndarray) -> None:
        """`bounds` has the shape (inputs, 2)."""
        self.dependent = system.dependent_inputs
        self.bounds = bounds
        self.coupled = [j for j in coupled_inputs(system) if j < system.free_inputs]
        self.driving = np.setdiff1d(np.arange(system.free_inputs), self.coupled)

    def level(self, shares: np.ndarray) -> np.ndarray:
        """Return the inputs with the coupled ones at those shares of their ranges. Products are not filled in."""
        u = self.bounds[:, 0].copy()
        u[self.coupled] += shares * np.ptp(self.bounds[self.coupled], axis=1)
        return u

    def changes(self, point: Point, level: np.ndarray) -> list[np.ndarray]:
        """Return for each group how its choices change all inputs from that level, shape (choices, inputs)."""
        start = self.dependent.filled(point, level)
        changes = []
        for group, values in self._groups:
            u = np.tile(level, (len(values), 1))
            u[:, group] = values
            changes.append(np.nan_to_num(self.dependent.filled(point, u) - start, posinf=0, neginf=0))
        return changes

    def extreme_effects(self, influences: np.ndarray, point: Point, level: np.ndarray) -> np.ndarray:
        """Return the most by which the inputs can raise and lower an output, shape (2, ...) for (..., inputs)."""
        flat = influences.reshape(-1, len(level)).T
        effects = np.outer([1, -1], self.dependent.filled(point, level) @ flat)
        for changes in self.changes(point, level):
            columns = changes.any(axis=0)
            each = changes[:, columns] @ flat[columns]
            effects[0] += each.max(axis=0)
            effects[1] -= each.min(axis=0)
        return effects.reshape(2, *influences.shape[:-1])

    def raising(self, influences: np.ndarray, point: Point, level: np.ndarray) -> np.ndarray:
        """Return the inputs that raise an output most in each step. Both arrays have the shape (steps, inputs)."""
        u = np.tile(self.dependent.filled(point, level), (len(influences), 1))
        for changes in self.changes(point, level):
            u += changes[(influences @ changes.T).argmax(axis=1)]
        return u

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The inputs of each group, and their values in each choice."""
        dependent = self.dependent
        names = np.array([np.isin(self.driving, dependent.free_inputs_of(one)) for one in dependent.products], float)
        names = names.reshape(len(dependent.products), len(self.driving))
        count, labels = connected_components(names.T @ names)
        groups = []
        for label in range(count):
            group = self.driving[labels == label]
            low, high = self.bounds[group].T
            values = np.array([low, high])
            if names[:, labels == label].any():
                values = low + unit_corners(len(group), _WITHIN) * (high - low)
                values = np.vstack([values, *(u[group] for u in dependent.extremes)])
            groups.append((group, values))
        return groups
