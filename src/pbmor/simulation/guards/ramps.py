"""Let a state slide along a jump in a law, as a block sticks by dry friction, or a thermostat holds its temperature.

Once a step has crossed a jump, that becomes a ramp, no wider than the state is known. If the rates on both sides push
towards it, the state stays on the ramp, where an implicit method takes long steps. As the tolerance shrinks, that tends
to the solution of A. F. Filippov, "Differential Equations with Discontinuous Righthand Sides", Kluwer (1988).
"""

from collections.abc import Callable, Collection, Iterator

from pbmor.expressions.intervals import Bounds
from pbmor.expressions.jumps import has_jumps, jumps_with
from pbmor.expressions.syntax import FINITE, HELD, Operation, Tree, names_in, parts_of, rewritten
from pbmor.simulation.guards.scales import ALLOWED_ERROR, moved_by

_WIDEST = 8.0  # times the error that a step may have
_WIDEST_STAIR = 0.5


def in_steps(tree: Tree, arguments: Collection[str]) -> Tree:
    """Return the law with sign and mod written by step and floor, which are the jumps that can have a ramp."""

    def by_steps(part: Tree) -> Tree:
        match part:
            case ("sign", x) if not has_jumps(x):
                return ("-", ("step", x), ("step", ("*", -1.0, x)))
            case ("mod", x, y) if not has_jumps(("+", x, y)):
                return ("-", x, ("*", y, ("floor", ("/", x, y))))
        return part

    return rewritten(tree, by_steps) if jumps_with(tree, arguments) else tree


class Ramps:
    """The jumps of one law that may become ramps. A ramp is centred, so that it shifts no crossing on the whole."""

    def __init__(self, tree: Tree, arguments: Collection[str]) -> None:
        """A jump within another's operand repeats that at every use, so only the innermost get a ramp."""
        self.arguments = arguments
        jumps = (part for part in parts_of(tree) if part[0] in ("step", "floor") and not has_jumps(part[1]))
        moving = dict.fromkeys(jump for jump in jumps if not names_in(jump).isdisjoint(arguments))
        self._widths = {jump: f"width {k}" for k, jump in enumerate(moving)}

    def __iter__(self) -> Iterator[Operation]:
        return iter(self._widths)

    def __contains__(self, part: object) -> bool:
        return part in self._widths

    def width(self, jump: Operation) -> str:
        """Return the name of the ramp's width, which is zero until the jump has been crossed."""
        return self._widths[jump]

    def edges(self, jump: Operation, x: Tree) -> list[Tree]:
        """Return the jump's values half a width below and above the operand x. They differ on the ramp."""
        return [(jump[0], ("+", x, ("*", side, self.width(jump)))) for side in (-0.5, 0.5)]

    def ramp(self, jump: Operation, x: Tree) -> Tree:
        """Return what stands for the jump, at the operand x."""
        below, above = self.edges(jump, x)
        from_the_jump = ("-", x, above) if jump[0] == "floor" else x
        rise = ("+", 0.5, ("*", from_the_jump, (HELD, (FINITE, ("/", 1.0, self.width(jump))))))
        return ("+", below, ("*", ("-", above, below), rise))

    def next_width(self, jump: Operation, x: Bounds, values: Bounds, at_middle: Callable[[Tree], Tree]) -> Tree:
        """Return the width after a step with those bounds. If that went over the whole ramp, the next will not."""
        has_crossed = ("step", ("-", ("-", values.high, values.low), 1.0))
        widest = ("*", ("*", _WIDEST, ALLOWED_ERROR), at_middle(moved_by(jump[1], self.arguments)))
        wanted: Tree = ("fmin", ("*", 2.0, ("-", x.high, x.low)), widest)
        if jump[0] == "floor":
            wanted = ("fmin", wanted, _WIDEST_STAIR)
        return ("fmax", self.width(jump), ("*", has_crossed, wanted))
