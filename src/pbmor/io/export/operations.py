"""Evaluate expression trees in another program's arithmetic, which has only the elementary operations."""

from collections.abc import Callable, Mapping
from typing import Any

from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.overflow import without_overflow
from pbmor.expressions.syntax import Tree, balanced, function_of
from pbmor.expressions.tables import Table

Operate = Callable[..., Any]  # (the operation's name, *operands), of which at least one is no plain number


def value_of(coefficient: Coefficient, variables: Mapping[str, Any], operate: Operate) -> Any:
    """Return a plain number if it names none of the variables. A weighted sum is written out."""

    def applied(name: str | Table, *operands: Any) -> Any:
        if all(isinstance(one, float) for one in operands):
            return float(function_of(name)(*operands))
        if isinstance(name, Table):
            return evaluated(_as_ramps(name, "x"), {"x": operands[0]})
        if name == "mod":
            x, y = operands
            return applied("-", x, applied("*", y, applied("floor", applied("/", x, y))))
        return gegenbauer(*operands) if name == "gegenbauer" else operate(name, *operands)

    def gegenbauer(degree: Any, alpha: Any, x: Any) -> Any:
        if not (isinstance(degree, float) and isinstance(alpha, float)):
            raise PbmorError(f"in '{coefficient.text}', gegenbauer needs plain numbers as its first two arguments")
        before = 0.0
        latest = float(degree >= 0)
        for k in range(1, int(degree) + 1):
            rising = applied("*", applied("*", 2 * (k + alpha - 1) / k, x), latest)
            before, latest = latest, applied("-", rising, applied("*", (k + 2 * alpha - 2) / k, before))
        return latest

    def evaluated(tree: Tree, names: Mapping[str, Any]) -> Any:
        if isinstance(tree, tuple):
            return applied(tree[0], *(evaluated(operand, names) for operand in tree[1:]))
        return names[tree] if isinstance(tree, str) else float(tree)

    tree = without_overflow(coefficient.tree, in_slopes_too=True)  # those programs find the slopes themselves
    if coefficient.weights is None:
        return evaluated(tree, variables)
    total = 0.0
    for row, weight in enumerate(coefficient.weights.tolist()):
        node = {name: float(values[row]) for name, values in coefficient.nodes.items()}
        total = applied("+", total, applied("*", weight, evaluated(tree, {**variables, **node})))
    return total


def _as_ramps(table: Table, x: Tree) -> Tree:
    """Return the table as its first value plus what each segment adds, which is level before and after it."""
    points = table.points.tolist()
    segments = zip(table.slope.values[1:-1].tolist(), points, points[1:], strict=False)
    ramps = [("*", slope, ("-", ("min", ("max", x, start), end), start)) for slope, start, end in segments if slope]
    return balanced("+", [float(table.values[0]), *ramps])
