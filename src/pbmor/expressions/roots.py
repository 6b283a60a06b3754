"""Roots, and other powers that a negative number does not have."""

from collections.abc import Collection

from pbmor.expressions.syntax import HELD, Operation, Tree, names_in, rewritten
from pbmor.expressions.tables import Table


def with_clipped_roots(tree: Tree, names: Collection[str]) -> Tree:
    """Return the expression with fmax(radicand, 0) under each root that those names could make negative."""

    def clipped(part: Operation) -> Tree:
        if part[0] not in ("sqrt", "**") or names_in(part[1]).isdisjoint(names) or _stays_positive(part[1]):
            return part
        match part:
            case ("sqrt", base):
                return ("sqrt", ("fmax", base, 0.0))
            case ("**", base, float(exponent)) if not exponent.is_integer():
                return ("**", ("fmax", base, 0.0), exponent)
            case ("**", base, str() | tuple() as exponent) if names_in(exponent).isdisjoint(names):
                # A parameter may be whole, and then a negative base is in the domain.
                is_fractional = (HELD, ("sign", ("-", exponent, ("floor", exponent))))
                return ("**", ("+", base, ("*", is_fractional, ("-", ("fmax", base, 0.0), base))), exponent)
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
        case (Table() as table, _):
            return bool(table.values.min() >= 0)
        case ("abs" | "sqrt" | "exp" | "cosh" | "step", _):
            return True
        case ("**", base, float(power)):
            return power % 2 != 1 or _is_never_negative(base)
        case ("max", x, y):
            return _is_never_negative(x) or _is_never_negative(y)
        case ("+" | "*" | "/" | "min", x, y):
            return _is_never_negative(x) and _is_never_negative(y)
    return False
