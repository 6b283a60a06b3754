"""Quantities that should stay within a range during a run: what drives a reduced part, and what a table is read at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import evaluate

_LATITUDE = 0.01  # of a range. A signal that rests at one of its ends passes that by the models' own errors


class Excess(NamedTuple):
    """The point of a monitor that has left its range the furthest."""

    label: str
    value: float
    low: float
    high: float
    share: float  # of the range, by which it has
    points: int  # how many have


@dataclass(frozen=True, eq=False)
class Monitor:
    """An expression at some points, as a law is, with a range and a label for each."""

    expression: Coefficient
    arguments: tuple[str, ...]
    readers: sp.csr_array  # (arguments * points, order)
    bounds: np.ndarray  # (points, 2)
    labels: tuple[str, ...]

    @property
    def of(self) -> dict[str, sp.csr_array]:
        """The matrix of each argument."""
        points = len(self.labels)
        return {name: self.readers[k * points : (k + 1) * points] for k, name in enumerate(self.arguments)}

    @property
    def scalars(self) -> frozenset[str]:
        """The parameters and inputs that it names."""
        return self.expression.parameters.difference(self.arguments)

    @np.errstate(all="ignore")
    def extremes(self, readings: np.ndarray, scalars: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the least and the greatest value at each point, shape (2, points). A NaN does not count.

        The readings have the shape (..., arguments * points), and the scalars broadcast against them.
        """
        points = len(self.labels)
        arguments = {name: readings[..., k * points : (k + 1) * points] for k, name in enumerate(self.arguments)}
        values = np.atleast_2d(evaluate(self.expression.tree, {**scalars, **arguments}))
        rows = values.reshape(-1, values.shape[-1])
        return np.broadcast_to([np.fmin.reduce(rows), np.fmax.reduce(rows)], (2, points))

    def excess(self, extremes: np.ndarray) -> Excess | None:
        """Return None if all points have stayed within their ranges."""
        low, high = self.bounds.T
        widths = np.where(high > low, high - low, np.maximum(np.abs(high), np.finfo(float).tiny))
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(np.array([low - extremes[0], extremes[1] - high]) / widths)
        side, point = np.unravel_index(shares.argmax(), shares.shape)
        count = int((shares > _LATITUDE).any(axis=0).sum())
        if not count:
            return None
        value = float(extremes[side][point])
        return Excess(self.labels[point], value, low[point], high[point], shares[side, point], count)


def link_warning(excesses: Sequence[Excess]) -> str:
    """Return one sentence for all links that have left their ranges."""
    label, value, low, high, _, _ = max(excesses, key=lambda one: one.share)
    others = sum(one.points for one in excesses) - 1
    return (
        f"a link drives {label} to {value:.4g}, outside the range [{low:g}, {high:g}] that its part was reduced for"
        + f"; so it is with {others:,} more" * bool(others)
    )


def table_warning(excess: Excess) -> str:
    """Return the sentence for a table that is read beyond its points."""
    return (
        f"the table '{excess.label}' is read at {excess.value:.4g}, outside its range [{excess.low:g}, {excess.high:g}]"
        ", where it holds the value of its end"
    )
