"""The slopes of a pointwise law, as integrators and linearisations take them."""

import functools

from pbmor.expressions.coefficient import Derivative, differentiated
from pbmor.expressions.syntax import FINITE, Operation, Tree, names_in, parts_of

_UNBOUNDED = ("/", "exp", "log", "sinh", "cosh", "tan")


@functools.lru_cache(maxsize=4096)
def slope_of(tree: Tree, derivative: Derivative) -> Tree:
    """Return that derivative, in which any summand that is not finite counts as zero.

    Such a summand is mostly 0 * inf, as for a speed times a velocity at rest, and the others must not be lost with it.
    For a root at zero it is truly infinite, and an integrator's error control then makes up for it.
    """
    return _finite(differentiated(tree, derivative)) if derivative else tree


def _finite(tree: Tree) -> Tree:
    if not (isinstance(tree, tuple) and names_in(tree) and any(map(_may_be_infinite, parts_of(tree)))):
        return tree
    return ("+", *map(_finite, tree[1:])) if tree[0] == "+" else (FINITE, _with_finite_sums(tree))


def _with_finite_sums(tree: Tree) -> Tree:
    match tree:
        case ("*", *factors):
            return ("*", *map(_with_finite_sums, factors))
        case ("+", *_):
            return _finite(tree)
    return tree


def _may_be_infinite(part: Operation) -> bool:
    if part[0] == "**":
        return not (isinstance(part[2], float) and part[2] > 0 and part[2].is_integer())
    return part[0] in _UNBOUNDED
