"""Roots, and other powers that a negative number does not have."""

from collections.abc import Collection

from pbmor.expressions.syntax import Tree, names_in, rewritten


def radicand_of(part: Tree) -> Tree | None:
    """Return the operand of a root or of a fixed, fractional power."""
    match part:
        case ("sqrt", base):
            return base
        case ("**", base, float(power)) if not power.is_integer():
            return base
    return None


def with_clipped_roots(tree: Tree, names: Collection[str]) -> Tree:
    """Return the expression with fmax(radicand, 0) under each root that those names could make negative."""

    def clipped(part: Tree) -> Tree:
        radicand = radicand_of(part)
        if radicand is None or names_in(radicand).isdisjoint(names) or _stays_positive(radicand):
            return part
        assert isinstance(part, tuple)
        return (part[0], ("fmax", radicand, 0.0), *part[2:])

    return rewritten(tree, clipped)


def _stays_positive(radicand: Tree) -> bool:
    """A reciprocal turns negative only by way of a pole, and never by a small error."""
    match radicand:
        case ("/", float(), _):
            return True
    return _is_never_negative(radicand)


def _is_never_negative(tree: Tree) -> bool:
    match tree:
        case float(number):
            return number >= 0
        case ("abs" | "sqrt" | "exp" | "cosh" | "step", _):
            return True
        case ("**", base, float(power)):
            return power % 2 != 1 or _is_never_negative(base)
        case ("max", x, y):
            return _is_never_negative(x) or _is_never_negative(y)
        case ("+" | "*" | "/" | "min", x, y):
            return _is_never_negative(x) and _is_never_negative(y)
    return False
