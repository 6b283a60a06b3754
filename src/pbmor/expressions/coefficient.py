"""Functions of the parameters, held as data."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.expressions.overflow import without_overflow
from pbmor.expressions.syntax import Tree, balanced, evaluate, names_in, parse, substituted, to_text, widened

Values = Mapping[str, np.ndarray]  # parameter name -> one value per point
Derivative = tuple[str, ...]  # the parameters to differentiate by, in any order

_BLOCK_ENTRIES = 32_768  # keeps the temporaries of a weighted sum in cache


class Coefficient:
    """An expression f(p), or a weighted sum  sum_q weights[..., q] f(p; nodes[q]).

    The sum is what a quadrature rule or a polynomial fit gives. With a matrix of weights it is vector-valued.
    """

    def __init__(
        self,
        text: str,
        parameters: Collection[str],
        nodes: Mapping[str, np.ndarray] | None = None,
        weights: Any = None,
        *,
        tree: Tree | None = None,
    ) -> None:
        """The text is parsed, unless its tree is given."""
        self.text = text
        self.nodes = dict(nodes or {})
        self.weights = weights
        self.tree = without_overflow(parse(text, widened(parameters, self.nodes))) if tree is None else tree
        self.parameters = frozenset(names_in(self.tree) - set(self.nodes))

    @classmethod
    def of_tree(cls, tree: Tree) -> "Coefficient":
        return cls(to_text(tree), (), tree=tree)

    def __repr__(self) -> str:
        return self.text if self.weights is None else f"sum over {self.weights.shape[-1]} nodes of {self.text}"

    def __str__(self) -> str:
        """Text that reads back as the same coefficient, unless it is vector-valued or too long."""
        return repr(self) if np.ndim(self.weights) > 1 else self.written_out().text

    def written_out(self) -> "Coefficient":
        """Return a scalar one as a plain expression."""
        if self.weights is None:
            return self
        each = ({name: float(values[q]) for name, values in self.nodes.items()} for q in range(len(self.weights)))
        terms = [
            ("*", float(weight), substituted(self.tree, node)) for weight, node in zip(self.weights, each, strict=True)
        ]
        return Coefficient.of_tree(balanced("+", terms or [0.0]))

    def __call__(self, values: Values, count: int, derivative: Derivative = ()) -> np.ndarray:
        """Values at `count` points: shape (count,), or (count, rows) for a matrix of weights."""
        tree = differentiated(self.tree, derivative)
        with np.errstate(all="ignore"):
            if self.weights is None:
                return np.zeros(count) + evaluate(tree, values)
            return self._weighted_sum(tree, values, count)

    def at(self, values: Values, derivative: Derivative = ()) -> Any:
        """The value at a single point, which must be finite."""
        value = self(values, 1, derivative)[0]
        if not np.isfinite(value).all():
            where = ", ".join(f"{name} = {values[name][0]:g}" for name in sorted(self.parameters))
            raise PbmorError(f"{'a derivative of ' if derivative else ''}'{self.text}' is not finite at {where}")
        return value

    def read_again(self, names: Collection[str]) -> "Coefficient":
        """Return it for the tables of that scope."""
        return Coefficient(self.text, widened(names, self.parameters), self.nodes, self.weights)

    def row(self, index: int) -> "Coefficient":
        """One entry of a vector-valued sum. It keeps only the nodes that this entry uses."""
        entries = self.weights[[index]].tocoo()
        nodes = {name: column[entries.col] for name, column in self.nodes.items()}
        return Coefficient(self.text, (), nodes, entries.data, tree=self.tree)

    def times(self, other: "Coefficient") -> "Coefficient":
        if other.tree == 1 and other.weights is None:
            return self
        if self.tree == 1 and self.weights is None:
            return other
        if self.weights is not None and other.weights is not None:
            raise PbmorError(
                "two matrices from matrix_deim would have to be multiplied: give one of them as a plain sum"
            )
        first, second = sorted((self, other), key=lambda one: one.text)
        summed = self if other.weights is None else other
        text = f"({first.text}) * ({second.text})"
        tree = ("*", first.tree, second.tree)
        return Coefficient(text, (), summed.nodes, summed.weights, tree=tree if names_in(tree) else evaluate(tree, {}))

    def premultiplied(self, matrix: sp.sparray) -> "Coefficient":
        """A sparse matrix times a vector-valued sum."""
        return Coefficient(self.text, (), self.nodes, (matrix @ self.weights).tocsr(), tree=self.tree)

    def _weighted_sum(self, tree: Tree, values: Values, count: int) -> np.ndarray:
        node_count = self.weights.shape[-1]
        result = np.empty((count, *self.weights.shape[:-1]))
        block = max(1, _BLOCK_ENTRIES // max(1, node_count))
        for start in range(0, count, block):
            rows = result[start : start + block]
            points = {name: values[name][start : start + block, None] for name in self.parameters}
            f = np.broadcast_to(evaluate(tree, points | self.nodes), (len(rows), node_count))
            # No BLAS here: its rounding depends on a point's position in the batch.
            rows[:] = np.einsum("pq,q->p", f, self.weights) if self.weights.ndim == 1 else (self.weights @ f.T).T
        return result


class Coefficients:
    """Several scalar coefficients. DEIM makes dozens of sums over one function, and those are evaluated together."""

    def __init__(self, coefficients: Sequence[Coefficient]) -> None:
        self.coefficients = coefficients
        self.plain = [(k, one.tree) for k, one in enumerate(coefficients) if one.weights is None]
        families: dict[tuple[str, ...], list[int]] = {}
        for k, one in enumerate(coefficients):
            if one.weights is not None:
                families.setdefault((one.text, *one.nodes), []).append(k)
        self.sums = [(np.array(family), _joined([coefficients[k] for k in family])) for family in families.values()]

    def __call__(self, values: Values, count: int, derivative: Derivative = ()) -> np.ndarray:
        """Shape (count, coefficients)."""
        result = np.empty((count, len(self.coefficients)))
        with np.errstate(all="ignore"):
            for column, tree in self.plain:
                result[:, column] = evaluate(differentiated(tree, derivative), values)
        for columns, coefficient in self.sums:
            result[:, columns] = coefficient(values, count, derivative)
        return result

    def at(self, values: Values, derivative: Derivative = ()) -> Sequence[float]:
        """At a single point, where they must be finite."""
        if not derivative and np.isfinite(result := self(values, 1)[0]).all():
            return list(result)
        return [one.at(values, derivative) if one.parameters.issuperset(derivative) else 0 for one in self.coefficients]


def differentiated(tree: Tree, derivative: Derivative) -> Tree:
    for name in derivative:
        from pbmor.expressions.symbolic import differentiate  # SymPy is slow to import and seldom needed

        tree = differentiate(tree, name)
    return tree


def _joined(sums: Sequence[Coefficient]) -> Coefficient:
    """One vector-valued sum, in which a node that several of them share stands once."""
    first = sums[0]
    places = np.vstack([np.column_stack(list(one.nodes.values())) for one in sums])
    places, columns = np.unique(places, axis=0, return_inverse=True)
    rows = np.repeat(np.arange(len(sums)), [len(one.weights) for one in sums])
    entries = np.concatenate([one.weights for one in sums])
    weights = sp.csr_array((entries, (rows, columns.ravel())), shape=(len(sums), len(places)))
    nodes = dict(zip(first.nodes, np.ascontiguousarray(places.T), strict=True))
    return Coefficient(first.text, (), nodes, weights, tree=first.tree)
