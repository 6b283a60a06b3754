"""How far rounding can move the value of an expression, by following the error through each operation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.expressions.syntax import Tree, function_of

_EPSILON = float(np.finfo(float).eps)


def rounding_of(tree: Tree, values: Mapping[str, np.ndarray], relative_error: float = _EPSILON) -> Any:
    """Return a bound on the error of the expression, if each of the values has that relative error."""
    return _with_error(tree, values, relative_error)[1]


def _with_error(tree: Tree, values: Mapping[str, np.ndarray], relative_error: float) -> tuple[Any, Any]:
    if isinstance(tree, str):
        return values[tree], relative_error * np.abs(values[tree])
    if not isinstance(tree, tuple):
        return tree, 0.0
    operands, errors = zip(*(_with_error(operand, values, relative_error) for operand in tree[1:]), strict=True)
    operation = function_of(tree[0])
    value = operation(*operands)
    error = _EPSILON * np.abs(value)
    for k, own_error in enumerate(errors):
        moved = (operation(*operands[:k], operands[k] + sign * own_error, *operands[k + 1 :]) for sign in (-1, 1))
        error = error + np.nan_to_num(np.fmax(*(np.abs(one - value) for one in moved)), posinf=0)
    return value, error
