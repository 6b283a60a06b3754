"""Interval arithmetic on expression trees. The bounds are trees again, so whatever evaluates a law can evaluate them.

They ignore rounding, and any part of an interval that lies outside a function's domain.
See R. E. Moore, R. B. Kearfott and M. J. Cloud, "Introduction to Interval Analysis", SIAM (2009).
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from pbmor.expressions.syntax import Tree
from pbmor.expressions.tables import Table

Statement = tuple[str, Tree]  # a name, and what it stands for in later trees

_RISING = ("exp", "sinh", "tanh", "atan", "step", "sign", "floor", "+", "min", "max", "fmax")  # in every operand
_TURNING = ("abs", "cosh", "**", "sqrt")  # their first operand may have its extreme at zero


class Bounds(NamedTuple):
    """The two are the same tree if the value is known."""

    low: Tree
    high: Tree


class Intervals:
    """It collects statements. Each bound is used many times, so without names the trees would grow exponentially."""

    def __init__(self) -> None:
        self._names: dict[Tree, str] = {}

    @property
    def statements(self) -> list[Statement]:
        """Each comes after those that it needs."""
        return [(name, tree) for tree, name in self._names.items()]

    def named(self, tree: Tree) -> Tree:
        """Return a name for the tree, which no user's name can equal."""
        return self._names.setdefault(tree, f"#{len(self._names)}") if isinstance(tree, tuple) else tree

    def hull(self, *values: Tree) -> Bounds:
        """Return the least and the greatest of the values. Those that are NaN do not count."""
        return Bounds(self._picked("fmin", values), self.greatest(*values))

    def greatest(self, *values: Tree) -> Tree:
        """Return the upper end of their hull."""
        return self._picked("fmax", values)

    def nearest_to_zero(self, x: Bounds) -> Tree:
        """Return that member of the interval."""
        return x.low if x.low == x.high else self.named(("fmin", ("fmax", x.low, 0.0), x.high))

    def of(self, operation: str | Table, *operands: Bounds) -> Bounds:
        """Return the bounds of one operation."""
        x = operands[0]
        y = operands[-1]
        if operation in _RISING or all(one.low == one.high for one in operands):
            lows, highs = zip(*operands, strict=True)
            return Bounds(self.named((operation, *lows)), self.named((operation, *highs)))
        if isinstance(operation, Table):
            rise, fall = operation.rise, operation.fall
            return Bounds(*(self.named(("-", (rise, one), (fall, other))) for one, other in (x, x[::-1])))
        if operation == "-":
            return Bounds(self.named(("-", x.low, y.high)), self.named(("-", x.high, y.low)))
        if operation in ("sin", "cos"):  # their slope is at most 1
            radius = self.named(("*", 0.5, ("-", x.high, x.low)))
            middle = self.named((operation, ("+", x.low, radius)))
            return self.hull(("fmax", ("-", middle, radius), -1.0), ("fmin", ("+", middle, radius), 1.0))
        candidates = [list(one) for one in operands]
        if operation in _TURNING:
            candidates[0].append(self.nearest_to_zero(x))
        if operation == "/":  # a zero counts with both its signs, and so gives both infinities
            nearest = self.nearest_to_zero(y)
            candidates[1] += [nearest, self.named(("*", nearest, ("-", 1.0, ("*", 2.0, is_zero(nearest)))))]
        return self.hull(*((operation, *corner) for corner in itertools.product(*candidates)))

    def _picked(self, pick: str, values: Iterable[Tree]) -> Tree:
        picked, *others = dict.fromkeys(map(self.named, values))
        for other in others:
            picked = (pick, picked, other)
        return self.named(picked)


def is_zero(x: Tree) -> Tree:
    """Return a tree that is 1 where x is zero, and else 0."""
    return ("step", ("*", -1.0, ("abs", x)))
