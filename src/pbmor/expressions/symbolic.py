"""Derivatives of expression trees, by SymPy."""

import functools
import operator

import sympy

from pbmor.expressions.syntax import HELD, Tree, names_in
from pbmor.expressions.tables import Table

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class _Lookup(sympy.Function):
    """A call of a table. Its arguments are symbols for its value and for its slope, and then its operand."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        _, slope, operand = self.args
        return slope * operand.diff(symbol)


@functools.lru_cache(maxsize=4096)
def differentiate(tree: Tree, name: str) -> Tree:
    """The derivative wherever it exists: jumps and kinks add nothing."""
    if name not in names_in(tree):
        return 0.0
    symbols: dict[Tree, sympy.Symbol] = {}
    derivative = sympy.diff(_to_sympy(tree, symbols), _to_sympy(name, symbols))
    return _from_sympy(derivative, {symbol: meaning for meaning, symbol in symbols.items()})


def _to_sympy(tree: Tree, symbols: dict[Tree, sympy.Symbol]) -> sympy.Expr:
    def opaque(part: Tree) -> sympy.Symbol:
        return symbols.setdefault(part, sympy.Symbol(f"x{len(symbols)}"))

    # Numbers and piecewise constant parts stay opaque, so SymPy never starts exact arithmetic on them.
    if not isinstance(tree, tuple) or tree[0] in ("sign", "floor", "step", HELD):
        return opaque(tree)
    convert = functools.partial(_to_sympy, symbols=symbols)
    match tree:
        case (Table() as table, x):
            return opaque(tree) if table.is_staircase else _Lookup(opaque(tree), opaque((table.slope, x)), convert(x))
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
    if isinstance(expression, _Lookup):
        return meanings[expression.args[0]]
    if expression.is_Atom:
        return float(expression) if expression.is_real else float("nan")
    operands = [_from_sympy(argument, meanings) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return functools.reduce(lambda left, right: ("+" if expression.is_Add else "*", left, right), operands)
    return ("**" if expression.is_Pow else expression.func.__name__, *operands)
