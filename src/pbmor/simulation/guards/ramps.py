"""Let a state slide along a jump in a law, as a block sticks by dry friction, or a thermostat holds its temperature.

Once a step has crossed a jump, that becomes a ramp, no wider than the state is known. If the rates on both sides push
towards it, the state stays on the ramp, where an implicit method takes long steps. As the tolerance shrinks, that tends
to the solution of A. F. Filippov, "Differential Equations with Discontinuous Righthand Sides", Kluwer (1988).

On a fixed ramp, a block that sticks would creep, and in a long run all the way. So after each long step the ramp is
shifted until it has its present value right at the jump. That is the method of multipliers.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from pbmor.expressions.intervals import Bounds
from pbmor.expressions.jumps import has_jumps, jumps_with
from pbmor.expressions.syntax import FINITE, HELD, Operation, Tree, names_in, parts_of, rewritten
from pbmor.simulation.guards.scales import ALLOWED_ERROR, STEP_LENGTH

_WIDEST = 8.0  # times the error that a step may have
_WIDEST_STAIR = 0.5  # so that the ramps of a floor stay apart
_MARGIN_USED = 0.8  # by one shift, of the way from the state to an edge of its ramp
_SETTLING = 300.0  # times the step that has crossed a ramp: so long a step leaves the state settled on it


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


class _Memory(NamedTuple):
    """The names of what an integrator keeps for one ramp, at each point. All start from zero."""

    width: str
    shift: str  # in widths. Without it the ramp is centred, so that it moves no crossing on the whole
    crossing: str  # the length of the latest step that went over it


class Ramps:
    """The jumps of one law that may become ramps."""

    def __init__(self, tree: Tree, arguments: Collection[str]) -> None:
        """A jump within another's operand repeats that at every use, so only the innermost get a ramp."""
        self.arguments = arguments
        jumps = (part for part in parts_of(tree) if part[0] in ("step", "floor") and not has_jumps(part[1]))
        moving = dict.fromkeys(jump for jump in jumps if not names_in(jump).isdisjoint(arguments))
        self._names = {jump: _Memory(f"width {k}", f"shift {k}", f"crossing {k}") for k, jump in enumerate(moving)}

    def __iter__(self) -> Iterator[Operation]:
        return iter(self._names)

    def __contains__(self, part: object) -> bool:
        return part in self._names

    @property
    def memory(self) -> tuple[str, ...]:
        """The names of what an integrator keeps from step to step, in the order of `remembered`."""
        return tuple(name for names in self._names.values() for name in names)

    def edges(self, jump: Operation, x: Tree) -> list[Tree]:
        """Return the jump's values below and above the ramp that the operand x is on. Off it, they are equal."""
        width, shift, _ = self._names[jump]
        return [(jump[0], ("+", x, ("*", ("+", shift, side), width))) for side in (-0.5, 0.5)]

    def is_on_it(self, jump: Operation, x: Tree) -> Tree:
        """Return 1 if the operand x is on the ramp, and else 0."""
        below, above = self.edges(jump, x)
        return ("-", above, below)

    def ramp(self, jump: Operation, x: Tree) -> Tree:
        """Return what stands for the jump, at the operand x."""
        below, _ = self.edges(jump, x)
        height = ("+", ("+", 0.5, self._names[jump].shift), self._in_widths(jump, x))
        return ("+", below, ("*", self.is_on_it(jump, x), height))

    def remembered(self, jump: Operation, during: Bounds, rise: Tree, end: Tree, reach: Tree) -> list[Tree]:
        """Return the memory after a step. If that went over the whole ramp, the next will not.

        Its operand has those bounds, that end, and that reach of the state's norm. The ramp's value rises by so much.
        """
        widest = ("*", ("*", _WIDEST, ALLOWED_ERROR), reach)
        wanted: Tree = ("fmin", ("*", 2.0, ("-", during.high, during.low)), widest)
        if jump[0] == "floor":
            wanted = ("fmin", wanted, _WIDEST_STAIR)
        width, shift, crossing = self._names[jump]
        has_crossed = ("step", ("-", rise, 1.0))
        # After a short step the state has not settled on the ramp, and shifting it would wind up.
        has_settled = ("*", self.is_on_it(jump, end), ("step", ("-", STEP_LENGTH, ("*", _SETTLING, crossing))))
        wanted_shift = self._in_widths(jump, end)
        # The state must stay on the ramp, since it would hardly find back to a place near an edge.
        room = ("*", _MARGIN_USED, ("-", 0.5, ("abs", ("+", shift, wanted_shift))))
        move = ("fmax", ("fmin", wanted_shift, room), ("*", -1.0, room))
        return [
            ("fmax", width, ("*", has_crossed, wanted)),
            ("+", shift, (FINITE, ("*", has_settled, move))),
            ("+", crossing, ("*", has_crossed, ("-", STEP_LENGTH, crossing))),
        ]

    def _in_widths(self, jump: Operation, x: Tree) -> Tree:
        """Return the operand's distance from the jump."""
        distance = ("-", x, self.edges(jump, x)[1]) if jump[0] == "floor" else x
        return ("*", distance, (HELD, (FINITE, ("/", 1.0, self._names[jump].width))))
