"""Rewrite an expression so that it is finite wherever its value is, though an exponential in it would overflow.

Softplus, log(1 + exp(a)), is the usual case. A part that holds exponentials is written as m exp(e), with the largest of
them in e. A logarithm or a quotient then cancels that factor before it is ever formed.
"""

import itertools
import math
from typing import NamedTuple

from pbmor.expressions.syntax import MAX_NODES, Tree, names_in, parts_of, rewritten


class _Scaled(NamedTuple):
    """The value is mantissa * exp(exponent)."""

    mantissa: Tree
    exponent: Tree = 0.0


def without_overflow(tree: Tree, *, in_slopes_too: bool = False) -> Tree:
    """Return an equal expression. 1 / (1 + exp(a)) is right as it is, but the chain rule makes its slope inf / inf."""

    def rewrite(part: Tree) -> Tree:
        match part:
            case ("log", operand) if (inner := _scaled(operand)).exponent != 0:
                return _if_small(("+", ("log", inner.mantissa), inner.exponent), part)
            case ("/", numerator, denominator) if _scaled(denominator).exponent != 0:
                both_overflow = _exponents_names(numerator) & _exponents_names(denominator)
                return _if_small(_plain(_scaled(part)), part) if in_slopes_too or both_overflow else part
            case ("**", _, float(power)) if in_slopes_too and power < 0:
                return _if_small(_plain(_scaled(part)), part)
        return part

    return rewritten(tree, rewrite)


def _scaled(tree: Tree) -> _Scaled:
    match tree:
        case ("exp", a):
            return _Scaled(1.0, a)
        case ("**", float(base), a) if base > 0:
            return _Scaled(1.0, ("*", math.log(base), a))
        case ("cosh", a):
            return _sum("+", _Scaled(0.5, a), _Scaled(0.5, ("*", -1.0, a)))
        case ("sinh", a):
            mantissa, exponent = _scaled(("cosh", a))
            return _Scaled(("*", ("tanh", a), mantissa), exponent)
        case ("sqrt", base):
            return _power(tree, _scaled(base), 0.5)
        case ("**", base, float(power)):
            return _power(tree, _scaled(base), power)
        case ("+" | "-" as sign, left, right):
            return _sum(sign, _scaled(left), _scaled(right))
        case ("*" | "/" as sign, left, right):
            x = _scaled(left)
            y = _scaled(right)
            combined = _added if sign == "*" else _subtracted
            return _Scaled((sign, x.mantissa, y.mantissa), combined(x.exponent, y.exponent))
    return _Scaled(tree)


def _power(tree: Tree, base: _Scaled, power: float) -> _Scaled:
    return _Scaled(tree) if base.exponent == 0 else _Scaled(("**", base.mantissa, power), ("*", power, base.exponent))


def _sum(sign: str, x: _Scaled, y: _Scaled) -> _Scaled:
    if x.exponent == y.exponent:
        return _Scaled((sign, x.mantissa, y.mantissa), x.exponent)
    is_turned = x.exponent == 0  # so that 1 + exp(a) and exp(a) + 1 both get the exponent max(a, 0)
    first, second = (y, x) if is_turned else (x, y)
    gap = _subtracted(first.exponent, second.exponent)
    # Where the gap is zero, the derivatives of max and min follow their first operands. So only one of the two moves.
    excess = ("max", gap, 0.0)
    shortfall = ("min", 0.0, gap)
    terms = [_plain(first._replace(exponent=shortfall)), _plain(second._replace(exponent=("*", -1.0, excess)))]
    return _Scaled((sign, *(terms[::-1] if is_turned else terms)), _added(second.exponent, excess))


def _added(x: Tree, y: Tree) -> Tree:
    return y if x == 0 else x if y == 0 else ("+", x, y)


def _subtracted(x: Tree, y: Tree) -> Tree:
    if y == ("max", x, 0.0):
        return ("min", 0.0, x)
    return 0.0 if x == y else x if y == 0 else ("-", x, y)


def _plain(scaled: _Scaled) -> Tree:
    mantissa, exponent = scaled
    return mantissa if exponent == 0 else ("exp", exponent) if mantissa == 1 else ("*", mantissa, ("exp", exponent))


def _exponents_names(tree: Tree) -> set[str]:
    growing = (part for part in parts_of(tree) if part[0] in ("exp", "sinh", "cosh") or _is_exponential(part))
    return set().union(*map(names_in, growing))


def _is_exponential(part: Tree) -> bool:
    return isinstance(part, tuple) and part[0] == "**" and isinstance(part[1], float)


def _if_small(tree: Tree, otherwise: Tree) -> Tree:
    """Exponents are repeated, so nested ones would multiply without bound."""
    return otherwise if next(itertools.islice(parts_of(tree), MAX_NODES, None), None) else tree
