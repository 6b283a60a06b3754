"""Derivatives of expression trees, by SymPy."""

import functools
import operator

import sympy

from pbmor.expressions.syntax import HELD, Tree, names_in

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@functools.lru_cache(maxsize=4096)
def differentiate(tree: Tree, name: str) -> Tree:
    """The derivative wherever it exists: jumps and kinks add nothing."""
    if name not in names_in(tree):
        return 0.0
    symbols: dict[Tree, sympy.Symbol] = {}
    derivative = sympy.diff(_to_sympy(tree, symbols), _to_sympy(name, symbols))
    return _from_sympy(derivative, {symbol: meaning for meaning, symbol in symbols.items()})


def _to_sympy(tree: Tree, symbols: dict[Tree, sympy.Symbol]) -> sympy.Expr:
    # Numbers and piecewise constant parts stay opaque, so SymPy never starts exact arithmetic on them.
    if not isinstance(tree, tuple) or tree[0] in ("sign", "floor", "step", HELD):
        return symbols.setdefault(tree, sympy.Symbol(f"x{len(symbols)}"))
    convert = functools.partial(_to_sympy, symbols=symbols)
    match tree:
        case ("abs", x):
            return convert(("sign", x)) * convert(x)
        case ("mod", x, y):
            return convert(x) - convert(y) * convert(("floor", ("/", x, y)))
        case ("max" | "fmax" | "min" as which, x, y):
            takes_x = convert(("step", ("-", y, x) if which == "min" else ("-", x, y)))
            return takes_x * convert(x) + (1 - takes_x) * convert(y)
        case ("**", base, exponent):
            return convert(base) ** (sympy.Float(exponent) if isinstance(exponent, float) else convert(exponent))
    return (_ARITHMETIC.get(tree[0]) or getattr(sympy, tree[0]))(*map(convert, tree[1:]))


def _from_sympy(expression: sympy.Expr, meanings: dict[sympy.Symbol, Tree]) -> Tree:
    if expression.is_Symbol:
        return meanings[expression]
    if expression.is_Atom:
        return float(expression) if expression.is_real else float("nan")
    operands = [_from_sympy(argument, meanings) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return functools.reduce(lambda left, right: ("+" if expression.is_Add else "*", left, right), operands)
    return ("**" if expression.is_Pow else expression.func.__name__, *operands)
