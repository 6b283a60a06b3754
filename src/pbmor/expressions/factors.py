"""Take an expression apart: into what names some variables and what does not, and into the factors that may vanish."""

from collections.abc import Collection, Iterator
from itertools import product

from pbmor.expressions.syntax import Tree, names_in

_MOST_SUMMANDS = 16


def separated(tree: Tree, names: Collection[str]) -> list[tuple[Tree, Tree]]:
    """Write the expression as a sum of products a * g, in which no a holds any of the names.

    A g holds nothing but those names and numbers, unless the arithmetic does not allow that, as in exp(a / name).
    """
    used = names_in(tree)
    if used.isdisjoint(names):
        return [(tree, 1.0)]
    if used.issubset(names) or not isinstance(tree, tuple) or tree[0] not in ("+", "-", "*", "/"):
        return [(1.0, tree)]
    sign = tree[0]
    left = separated(tree[1], names)
    right = separated(tree[2], names)
    if sign in "+-":
        return left + [(a if sign == "+" else _joined("*", -1.0, a), g) for a, g in right]
    if len(left) * len(right) > _MOST_SUMMANDS or (sign == "/" and len(right) > 1):
        return [(1.0, tree)]
    return [(_joined(sign, a, b), _joined(sign, g, h)) for (a, g), (b, h) in product(left, right)]


def _joined(sign: str, left: Tree, right: Tree) -> Tree:
    return left if right == 1 else right if left == 1 and sign == "*" else (sign, left, right)


def divisors(tree: Tree) -> Iterator[Tree]:
    """Yield the parts at whose zeros the expression is infinite. No sample hits such a zero, but a sign shows it."""
    match tree:
        case ("/", _, x) | ("log", x):
            yield from _factors(x)
        case ("**", x, float(exponent)) if exponent < 0:
            yield from _factors(x)
        case ("tan", x):
            yield ("cos", x)
    for operand in tree[1:] if isinstance(tree, tuple) else ():
        yield from divisors(operand)


def _factors(tree: Tree) -> Iterator[Tree]:
    match tree:
        case ("*", x, y):
            yield from (*_factors(x), *_factors(y))
        case ("abs" | "sqrt", x) | ("/", x, _):
            yield from _factors(x)
        case ("**", x, float(exponent)) if exponent > 0:
            yield from _factors(x)
        case _:
            yield tree
