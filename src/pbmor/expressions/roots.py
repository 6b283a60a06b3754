"""Roots, and other powers that a negative number does not have."""

from collections.abc import Collection

from pbmor.expressions.syntax import HELD, Operation, Tree, names_in, rewritten


def with_clipped_roots(tree: Tree, names: Collection[str]) -> Tree:
    """Return the expression with fmax(radicand, 0) under each root that those names could make negative."""

    def clipped(part: Operation) -> Tree:
        operation, base, *power = part
        if operation not in ("sqrt", "**") or names_in(base).isdisjoint(names) or _stays_positive(base):
            return part
        clipped_base = ("fmax", base, 0.0)
        match power:
            case [] | [float()] if not (power and power[0].is_integer()):
                return (operation, clipped_base, *power)
            case [str() | tuple() as exponent] if names_in(exponent).isdisjoint(names):  # it may be whole, or not
                is_fractional = (HELD, ("sign", ("-", exponent, ("floor", exponent))))
                return (operation, ("+", base, ("*", is_fractional, ("-", clipped_base, base))), exponent)
        return part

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
