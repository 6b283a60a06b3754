"""Expressions as functions of plain numbers. For one value at a time, those are ten times as quick as NumPy."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pbmor.expressions.syntax import Tree, evaluate, function_of

ScalarFunction = Callable[[Sequence[float]], float]

_PLAIN: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": math.pow,
    "abs": abs, "sqrt": math.sqrt, "exp": math.exp, "log": math.log, "tanh": math.tanh, "min": min, "max": max,
}  # fmt: skip


def scalar_function(tree: Tree, names: Sequence[str], constants: Mapping[str, float]) -> ScalarFunction:
    """Return the expression as a function of a list that holds the value of each of the names."""
    plain = _plain_function(tree, {name: place for place, name in enumerate(names)}, constants)

    def function(values: Sequence[float]) -> float:
        try:
            return plain(values)
        except (ArithmeticError, ValueError):
            # A part may be infinite while the whole is not, as in exp(-1/u) at zero.
            with np.errstate(all="ignore"):
                by_name = {**constants, **dict(zip(names, values, strict=True))}
                return float(evaluate(tree, {name: np.asarray(value) for name, value in by_name.items()}))

    return function


def _plain_function(tree: Tree, places: Mapping[str, int], constants: Mapping[str, float]) -> ScalarFunction:
    if isinstance(tree, str) and tree in places:
        return operator.itemgetter(places[tree])
    if not isinstance(tree, tuple):
        value = float(constants[tree] if isinstance(tree, str) else tree)
        return lambda _: value
    operation = _PLAIN.get(tree[0], function_of(tree[0]))
    operands = [_plain_function(operand, places, constants) for operand in tree[1:]]
    if len(operands) == 2:
        left, right = operands
        return lambda values: operation(left(values), right(values))
    return lambda values: operation(*[operand(values) for operand in operands])
