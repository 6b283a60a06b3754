"""Derivatives by parameters, which come in blocks beside the values: the values, and then one for each parameter."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.expressions.coefficient import Derivative
from pbmor.system.parameters import ParameterSpace, Points
from pbmor.system.terms.affine import AffineMatrix


class Tangents(NamedTuple):
    """The parameters that get one."""

    space: ParameterSpace
    names: tuple[str, ...]

    @property
    def blocks(self) -> int:
        return 1 + len(self.names)

    def units(self, points: Points) -> np.ndarray:
        """Each tangent is the derivative times this. It is then about as large as x, whose step control it shares."""
        slopes = np.abs(self.space.slopes(points))
        units = np.where(slopes > 0, slopes, np.where(points, np.abs(points), 1.0))
        return units[:, [list(self.space).index(name) for name in self.names]]

    def of(self, function: Callable[[Derivative], np.ndarray], points: Points) -> np.ndarray:
        """Its values, and then its tangents, joined along the second axis. The first counts the points."""
        values = function(())
        if not self.names:
            return values
        units = self.units(points).T.reshape(len(self.names), len(points), *[1] * (values.ndim - 1))
        tangents = [unit * function((name,)) for name, unit in zip(self.names, units, strict=True)]
        return np.concatenate([values, *tangents], axis=1)

    def of_matrix(self, matrix: AffineMatrix, points: Points) -> np.ndarray:
        """Return a matrix with a row for each output in blocks like those, shape (points, blocks * rows, columns)."""
        return self.of(functools.partial(matrix.at_points, self.space.columns(points), len(points)), points)

    def split(self, blocks: np.ndarray, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Into the outputs, and their derivatives of shape (points, names, times, outputs)."""
        stacked = np.stack(np.split(blocks, self.blocks, axis=2), axis=1)
        return stacked[:, 0], stacked[:, 1:] / self.units(points)[:, :, None, None]
