"""Find the places where an expression is not continuous."""

import math
from collections.abc import Collection

from pbmor.expressions.syntax import Operation, Tree, names_in, parts_of

_JUMPING = ("step", "sign", "floor", "mod")
_KINKED = ("abs", "min", "max")


def has_jumps(tree: Tree) -> bool:
    """Return whether it holds any operation that jumps."""
    return any(part[0] in _JUMPING for part in parts_of(tree))


def switches(tree: Tree, names: Collection[str]) -> list[Tree]:
    """Return expressions of which one changes its sign wherever the tree jumps as those names move.

    A window such as abs(x - 5) < 0.1 has one operand for both of its edges. So whatever turns within a jump or a kink
    counts too, and so does that kink.
    """
    found: list[Tree] = []
    for part in parts_of(tree):
        inner = [one for operand in part[1:] for one in map(_turn, parts_of(operand)) if one is not None]
        if part[0] in _JUMPING:
            found += [_edge(part), *inner]
        elif part[0] in _KINKED and inner:
            found += [*filter(None, [_turn(part)]), *inner]
    return [one for one in dict.fromkeys(found) if not names_in(one).isdisjoint(names)]


def _edge(jump: Operation) -> Tree:
    """It is positive on one side, and at most zero on the other and at the jump."""
    if jump[0] in ("step", "sign"):
        return ("*", -1.0, jump[1])
    return ("sin", ("*", math.pi, jump[1] if jump[0] == "floor" else ("/", *jump[1:])))


def _turn(part: Operation) -> Tree | None:
    match part:
        case ("abs", x) | ("**", x, 2 | 4):
            return x
        case ("min" | "max", x, y):
            return ("-", x, y)
    return None


def jumps_with(tree: Tree, names: Collection[str]) -> bool:
    """Return whether it may jump as one of those names moves. sign(x)*sqrt(abs(x)) is only an odd function."""
    if not isinstance(tree, tuple):
        return False
    if tree[0] in _JUMPING and not names_in(tree).isdisjoint(names):
        return True
    if tree[0] == "*":
        factors = _factors(tree)
        return any(jumps_with(factor, names) for factor in factors if not _is_evened(factor, factors))
    return any(jumps_with(operand, names) for operand in tree[1:])


def _factors(tree: Tree) -> list[Tree]:
    match tree:
        case ("*", x, y):
            return [*_factors(x), *_factors(y)]
    return [tree]


def _is_evened(factor: Tree, factors: list[Tree]) -> bool:
    """Return whether it is a sign, and another factor vanishes where that jumps."""
    return isinstance(factor, tuple) and factor[0] == "sign" and any(_vanishes(one, factor[1]) for one in factors)


def _vanishes(tree: Tree, x: Tree) -> bool:
    match tree:
        case ("abs" | "sqrt" | "tanh" | "atan" | "sinh", inner) | ("**" | "/", inner, _) if tree != x:
            return _vanishes(inner, x)
        case ("*", left, right) if tree != x:
            return _vanishes(left, x) or _vanishes(right, x)
    return tree == x
