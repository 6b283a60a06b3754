"""A law as the integrators take it: with ramps for its jumps, room under its roots, and a watch on each step."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from pbmor.expressions.jumps import has_jumps, jumps_with
from pbmor.expressions.poles import without_tan
from pbmor.expressions.roots import with_clipped_roots
from pbmor.expressions.syntax import HELD, Tree, parts_of
from pbmor.simulation.guards.ramps import Ramps, in_steps
from pbmor.simulation.guards.scales import ALLOWED_ERROR, STATE_SIZE, moved_by
from pbmor.simulation.guards.watch import Watch, watch_for
from pbmor.system.system import System
from pbmor.system.terms.laws import Law

# A radicand that rests at zero dips below it by the errors of the steps, and in a reduced model by that model's own.
# So far it counts as zero. Beyond that, the law has left its domain.
_DIP = 10.0  # times the error that a step may have
_REDUCED_DIP = 0.03  # of the state's size

_PATIENCE = 1000  # rough steps, over which the pace of a run is taken
_PATIENCE_PER_POINT = 10  # since all points may cross a jump at about the same time


class Guard(NamedTuple):
    """Its trees may also name the memory of its ramps, and what `scales.py` defines."""

    law: Tree
    memory: tuple[str, ...]
    watch: Watch | None


def guard_for(law: Law, system: System, inner_share: float, *, slides: bool = True) -> Guard:
    """Return the guard for an integrator that knows the state at that share of each step."""
    inputs = tuple(name for name in system.law_inputs if name in law.scalars)
    return _guard(law.expression.tree, law.arguments, inputs, inner_share, slides, system.is_reduced)


def jumping_law(system: System) -> Law | None:
    """Return a law that jumps as the state moves, if there is one."""
    return next((law for law in system.pointwise if jumps_with(law.expression.tree, law.arguments)), None)


def has_jumping_laws(laws: Sequence[Law]) -> bool:
    """Return whether any law jumps, be it with the state, an input or a parameter."""
    return any(has_jumps(law.expression.tree) for law in laws)


def needs_first_size(laws: Sequence[Law]) -> bool:
    """Return whether a run from zero must take its size from a step that has failed.

    Until it has a size, a root has no room and a jump no ramp, and so every step might fail.
    """
    trees = (with_clipped_roots(law.expression.tree, law.arguments) for law in laws)
    return has_jumping_laws(laws) or any(part[0] == "fmax" for tree in trees for part in parts_of(tree))


def patience_of(laws: Sequence[Law]) -> int:
    """Return after how many rough steps the pace of a run is judged."""
    return _PATIENCE + _PATIENCE_PER_POINT * sum(law.points for law in laws)


@functools.lru_cache(maxsize=256)
def _guard(
    given: Tree, arguments: tuple[str, ...], inputs: tuple[str, ...], inner_share: float, slides: bool, is_reduced: bool
) -> Guard:
    tree = without_tan(with_clipped_roots(in_steps(given, arguments), arguments))
    ramps = Ramps(tree, arguments if slides else ())
    dip: Tree = ("*", _DIP, ALLOWED_ERROR)
    if is_reduced:
        dip = ("max", dip, ("*", _REDUCED_DIP, STATE_SIZE))

    def guarded(part: Tree) -> Tree:
        if not isinstance(part, tuple):
            return part
        operands = list(map(guarded, part[1:]))
        if part in ramps:
            return ramps.ramp(part, operands[0])
        if part[0] == "fmax":
            beyond = ("min", ("+", part[1], ("*", dip, moved_by(part[1], arguments))), 0.0)
            return ("+", ("max", operands[0], 0.0), (HELD, beyond))
        return (part[0], *operands)

    watch = watch_for(tree, (*arguments, *inputs), ramps, inner_share)
    return Guard(guarded(tree), ramps.memory, watch)
