"""How much of a law a step may have missed, as expressions that each integrator evaluates in its own way.

A step samples a law a few times, which tells all about it only if it is smooth on the scale of the step. So each
argument's range during the step is bounded, and taken through the law by interval arithmetic. An operation is *rough*
if that range holds a jump, a kink or a pole of it, or too much of an exponential, a wave or a table. The *spread* is
how far the rough operations alone can move the law. Times the step, it counts as an error: so steps shorten towards a
jump until its time is known to the tolerance, and none ever crosses a pole.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from pbmor.expressions.intervals import Bounds, Intervals, Statement, is_zero
from pbmor.expressions.poles import denominator_of, is_cancelled
from pbmor.expressions.syntax import Operation, Tree, names_in, parts_of
from pbmor.expressions.tables import Table
from pbmor.simulation.guards.ramps import Ramps
from pbmor.simulation.guards.scales import moved_by

START, INNER, END = MOMENTS = ("start", "inner", "end")  # of a step
ENDLESS = 1e100  # the spread at a pole. Its square is finite

# The most that the samples of a step resolve.
_RATIO = 4.0  # between the values of a denominator
_EXPONENTS = 4.0  # the range of an exponential's operand
_RADIANS = 2.0  # that of a wave's, and of a saturation's near zero
_BEND = 0.25  # of a table's height: the changes of its slope within the step, times its operand's range


def at_moment(name: str, moment: str) -> str:
    """Return the name for the value of an argument or an input at that moment."""
    return f"{name} at {moment}"


class Watch(NamedTuple):
    """Statements for one point of a law. The later ones are needed only where something is rough, or on a ramp."""

    first: list[Statement]
    needs_later: Tree  # 0 or 1
    later: list[Statement]
    spread: Tree
    slides: Tree  # 1 if the step ends on a ramp
    next_memory: list[Tree]  # of the ramps, if the step is accepted


def watch_for(tree: Tree, moving: Collection[str], ramps: Ramps, inner_share: float) -> Watch | None:
    """Return None if nothing in the law can be rough. The inner moment lies at that share of the step."""
    writer = _Writer(tree, moving, ramps, inner_share)
    flags = [flag for part in dict.fromkeys(parts_of(tree)) if (flag := writer.is_rough(part)) is not None]
    if not flags:
        return None
    intervals = writer.intervals
    is_rough = intervals.greatest(0.0, *flags)
    slides = intervals.greatest(0.0, *(ramps.is_on_it(jump, writer.at(END, jump[1])) for jump in ramps))
    needs_later = intervals.greatest(is_rough, slides)
    count = len(intervals.statements)
    low, high = writer.by_rough_parts(tree)
    spread = ("*", is_rough, ("fmin", ("fmax", ("-", high, low), 0.0), ENDLESS))
    memory = [one for jump in ramps for one in writer.remembered(jump)]
    return Watch(intervals.statements[:count], needs_later, intervals.statements[count:], spread, slides, memory)


def _is_polynomial(part: Operation) -> bool:
    return part[0] in ("+", "-", "*") or (part[0] == "**" and part[2] in (2, 3, 4))


class _Writer:
    def __init__(self, tree: Tree, moving: Collection[str], ramps: Ramps, inner_share: float) -> None:
        self.moving = moving
        self.ramps = ramps
        self.inner_share = inner_share
        self.intervals = Intervals()
        denominators = {
            part: below for part in parts_of(tree) if (below := denominator_of(part)) and self._moves(below)
        }
        self.cancelled = {part: below for part, below in denominators.items() if is_cancelled(below, tree, moving)}
        self._during: dict[Tree, Bounds] = {}

    def during(self, tree: Tree) -> Bounds:
        """Return the bounds over the step."""
        if tree not in self._during:
            self._during[tree] = self._new_bounds(tree)
        return self._during[tree]

    def by_rough_parts(self, tree: Tree) -> Bounds:
        """Return the bounds if only the rough operations vary, and all else is as in the middle of the step."""
        if not isinstance(tree, tuple) or self._is_sampled(tree):
            bounds = self.intervals.hull(self.at_middle(tree))
        else:
            bounds = self._applied(tree, self.by_rough_parts)
        flag = self.is_rough(tree)
        if flag is None:
            return bounds
        one_or_nan = ("/", flag, flag)
        return self.intervals.hull(*bounds, *(("*", one_or_nan, bound) for bound in self._if_rough(tree, bounds)))

    def remembered(self, jump: Operation) -> list[Tree]:
        """Return what its ramp remembers after the step."""
        x = jump[1]
        reach = self.at_middle(moved_by(x, self.ramps.arguments))
        return self.ramps.remembered(jump, self.during(x), self._width(jump), self.at(END, x), reach)

    def at(self, moment: str, tree: Tree) -> Tree:
        """Return the tree for the values at that moment."""
        return self._with(tree, lambda name: at_moment(name, moment))

    def at_middle(self, tree: Tree) -> Tree:
        """Return the tree for the means of the values at both ends of the step."""
        return self._with(tree, lambda name: ("*", 0.5, ("+", at_moment(name, START), at_moment(name, END))))

    def is_rough(self, part: Tree) -> Tree | None:
        """Return a tree that is 1 if that operation is rough in the step and else 0, or None if it never is."""
        if not self._moves(part):
            return None
        match part:
            case ("step" | "sign" | "floor", x):
                lows, highs = (self._sides(part, bound) for bound in self.during(x))
                changes = [("-", high, low) for low, high in zip(lows, highs, strict=True)]
                return self._exceeds(("fmax", changes[0], changes[-1]), 0.0)
            case ("abs", x):
                return self._changes_sign(self.during(x))
            case ("min" | "max" | "fmax", x, y):
                return self._changes_sign(self.during(("-", x, y)))
            case (Table() as table, x):
                low, high = self.during(x)
                bend = ("-", (table.bend, high), (table.bend, low))
                return self._exceeds(("*", bend, self._width(x)), _BEND * float(np.ptp(table.values)))
            case _ if part in self.cancelled:
                nearest = self.intervals.nearest_to_zero(self.during(self.cancelled[part]))
                return self.intervals.named(is_zero(nearest))
            case ("/", _, x) | ("**", x, str() | tuple()) if self._moves(x):
                return self._nears_zero(self.during(x))
            case ("**", x, float(power)) if power < 0:
                return self._nears_zero(self.during(x))
            case ("**", x, y) if not self._moves(x):
                return self._exceeds(self._width(("*", y, ("log", x))), _EXPONENTS)
            case ("exp" | "sinh" | "cosh", x):
                return self._exceeds(self._width(x), _EXPONENTS)
            case ("sin" | "cos", x):
                return self._exceeds(self._width(x), _RADIANS)
            case ("tanh" | "atan", x):
                distance = ("abs", self.intervals.nearest_to_zero(self.during(x)))
                return self._exceeds(self._width(x), ("*", _RADIANS, ("+", 1.0, distance)))
        return None

    def _if_rough(self, tree: Tree, smooth: Bounds) -> Bounds:
        """Return the bounds of a rough operation. What both operands of a maximum do alike is smooth."""
        low, high = self.during(tree)
        match tree:
            case ("min" | "max", x, y) if self._moves(x) and self._moves(y):
                gap = self._width(("-", x, y))
                return Bounds(("fmax", low, ("-", smooth.low, gap)), ("fmin", high, ("+", smooth.high, gap)))
        return Bounds(low, high)

    def _new_bounds(self, tree: Tree) -> Bounds:
        if not self._moves(tree):
            return self.intervals.hull(tree)
        if isinstance(tree, str) or self._may_cancel(tree):
            # A parabola lies between its ends and its Bézier point. A constant must give itself, to the last bit.
            start, inner, end = (self.at(moment, tree) for moment in MOMENTS)
            c = self.inner_share
            bulge = ("-", ("-", inner, start), ("*", c**2, ("-", end, start)))
            return self.intervals.hull(start, end, ("+", start, ("*", 1 / (2 * c * (1 - c)), bulge)))
        assert isinstance(tree, tuple)
        if self._is_sampled(tree):
            return self.intervals.hull(self.at(START, tree), self.at(END, tree))
        return self._applied(tree, self.during)

    def _applied(self, part: Operation, bounds_of: Callable[[Tree], Bounds]) -> Bounds:
        operands = list(map(bounds_of, part[1:]))
        if part in self.ramps:
            return Bounds(*(self.intervals.named(self.ramps.ramp(part, bound)) for bound in operands[0]))
        return self.intervals.of(part[0], *operands)

    def _sides(self, jump: Operation, x: Tree) -> list[Tree]:
        """Return trees that change where the jump, or an edge of its ramp, is crossed."""
        return self.ramps.edges(jump, x) if jump in self.ramps else [(jump[0], x)]

    def _is_sampled(self, part: Operation) -> bool:
        """Intervals would make a pole of a zero that cancels, and have no rule for the other two."""
        return part in self.cancelled or part[0] in ("mod", "gegenbauer")

    def _may_cancel(self, tree: Tree) -> bool:
        """Return whether it is a sum whose terms may nearly cancel, which intervals cannot know.

        So it is with an expanded polynomial, or two temperatures that rise together. Between its kinks, which are
        watched by themselves, such a sum is as smooth as the arguments are.
        """
        match tree:
            case ("+" | "-", x, y) if self._moves(x) and self._moves(y):
                moving_parts = filter(self._moves, parts_of(tree))
                return all(_is_polynomial(part) or part[0] in ("min", "max") for part in moving_parts)
        return False

    def _with(self, tree: Tree, value_of: Callable[[str], Tree]) -> Tree:
        if isinstance(tree, tuple):
            return self.intervals.named((tree[0], *(self._with(operand, value_of) for operand in tree[1:])))
        return self.intervals.named(value_of(tree)) if isinstance(tree, str) and tree in self.moving else tree

    def _moves(self, tree: Tree) -> bool:
        return not names_in(tree).isdisjoint(self.moving)

    def _width(self, tree: Tree) -> Tree:
        low, high = self.during(tree)
        return ("-", high, low)

    def _exceeds(self, x: Tree, y: Tree) -> Tree:
        return self.intervals.named(("-", 1.0, ("step", ("-", y, x))))

    def _changes_sign(self, x: Bounds) -> Tree:
        return self._exceeds(("fmin", ("*", -1.0, x.low), x.high), 0.0)

    def _nears_zero(self, x: Bounds) -> Tree:
        return self._exceeds(("-", x.high, x.low), ("*", _RATIO - 1, ("abs", self.intervals.nearest_to_zero(x))))
