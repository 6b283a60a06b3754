"""Take a signal apart into what matrices can hold, and what needs a law.

A signal's tree names parameters, the connection's inputs, and readings. A reading is a row times the state.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pbmor.expressions.syntax import Tree, balanced, names_in

READING = "@"  # starts the name of each


class Summand(NamedTuple):
    """The product of a number, of factors that hold no reading, and of what depends on the state."""

    scale: float
    factors: tuple[Tree, ...] = ()
    of_state: Tree = 1.0  # 1, a reading, or a tree that is nonlinear in its readings

    @property
    def is_nonlinear(self) -> bool:
        """Whether only a law can hold it."""
        return isinstance(self.of_state, tuple)

    @property
    def tree(self) -> Tree:
        """The product."""
        return product(self.scale, *self.factors, self.of_state)

    def times(self, other: "Summand") -> "Summand":
        """Return the product of the two."""
        factors = tuple(sorted((*self.factors, *other.factors), key=str))
        return Summand(self.scale * other.scale, factors, product(self.of_state, other.of_state))


def readings_in(tree: Tree) -> list[str]:
    """Return them in the order in which they first stand."""
    if isinstance(tree, tuple):
        return list(dict.fromkeys(name for operand in tree[1:] for name in readings_in(operand)))
    return [tree] if isinstance(tree, str) and tree.startswith(READING) else []


def product(*factors: Tree) -> Tree:
    """Return the tree of a product, without its ones."""
    return functools.reduce(lambda left, right: ("*", left, right), [one for one in factors if one != 1] or [1.0])


def total(summands: Iterable[Summand]) -> Tree:
    """Return the tree of their sum."""
    return balanced("+", [summand.tree for summand in summands] or [0.0])


def summands_of(tree: Tree) -> list[Summand]:
    """Return the summands, in which like terms are joined and none is zero."""
    scales: dict[tuple[tuple[Tree, ...], Tree], float] = defaultdict(float)
    for scale, factors, of_state in _summands(tree):
        scales[factors, of_state] += scale
    return [Summand(scale, *rest) for rest, scale in scales.items() if scale]


def _summands(tree: Tree) -> list[Summand]:
    match tree:
        case float(number):
            return [Summand(number)]
        case ("+", left, right):
            return _summands(left) + _summands(right)
        case ("-", left, right):
            return _summands(left) + _summands(("*", -1.0, right))
        case ("/", dividend, float(divisor)) if divisor:
            return [one._replace(scale=one.scale / divisor) for one in _summands(dividend)]
        case ("/", dividend, divisor) if names_in(dividend) and not readings_in(divisor):
            return [one.times(_whole(("/", 1.0, divisor))) for one in _summands(dividend)]
        case ("*", left, right):
            return _multiplied_out(left, right)
    return [_whole(tree)]


def _multiplied_out(left: Tree, right: Tree) -> list[Summand]:
    """Only one side is taken apart, or a chain of products would grow exponentially."""
    if readings_in(left) and readings_in(right):
        return [_whole(("*", left, right))]
    sides = [(tree, _summands(tree)) for tree in (left, right)]
    (factor, own), (_, others) = sorted(sides, key=lambda side: (bool(readings_in(side[0])), len(side[1])))
    single = own[0] if len(own) == 1 else _whole(factor)
    return [single.times(one) for one in others]


def _whole(tree: Tree) -> Summand:
    return Summand(1.0, of_state=tree) if readings_in(tree) else Summand(1.0, (tree,))
