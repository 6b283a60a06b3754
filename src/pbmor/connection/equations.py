"""The equations of a connection, as they are collected. A signal times a matrix ends as a term or as a law."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pbmor.connection.entries import Entries
from pbmor.connection.point_groups import PointGroups, Reader, at_each_point
from pbmor.connection.summands import READING, Summand, product, readings_in, summands_of, total
from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import Tree, names_in
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.laws import Law

Weighted = Coefficient | None  # a weighted sum that multiplies a term. No tree can hold one
PAIR_STRIDE = 2**31  # the column of x_j x_k in H is j times this, plus k
_MULTIPLIED = f"{READING}M x"


class Equations:
    """Terms with the same coefficient become one matrix, whatever parts they come from."""

    def __init__(self, order: int, inputs: Sequence[str]) -> None:
        self.order = order  # it grows with each signal that gets a state
        self.inputs = {name: j for j, name in enumerate(inputs)}
        self.readings: dict[str, Reader] = {}
        self._terms: dict[str, dict[tuple[Tree, Weighted], list[Entries]]] = defaultdict(lambda: defaultdict(list))
        self._laws: PointGroups[Entries] = PointGroups()

    @property
    def has_laws(self) -> bool:
        """Whether any has been added."""
        return bool(self._laws)

    def new_reading(self, name: str, row: Entries) -> str:
        """Return what stands in a tree for that row times the state."""
        symbol = f"{READING}{len(self.readings)}"
        self.readings[symbol] = Reader(name, row)
        return symbol

    def add_term(self, name: str, coefficient: Tree, M: Entries, weighted: Weighted = None) -> None:
        """Add to the matrix of that name, as files call it. The coefficient holds no reading."""
        scale, rest = (coefficient, 1.0) if isinstance(coefficient, float) else (1.0, coefficient)
        self._terms[name][rest, weighted].append(M.scaled(scale))

    def add_source(self, signal: Tree, column: Entries, weighted: Weighted = None) -> None:
        """Add the signal times a column to the rates."""
        summands = summands_of(signal)
        for one in summands:
            scaled = column.scaled(one.scale)
            if isinstance(one.of_state, str):
                self._add_on_states(one.factors, scaled.times_row(self.readings[one.of_state].entries), weighted)
            elif not one.is_nonlinear:
                j, others = self._as_input(one.factors)
                self.add_term("f" if j is None else "B", others, scaled.moved(columns=j or 0), weighted)
        nonlinear = [one for one in summands if one.is_nonlinear]
        if nonlinear:
            scale, tree = _with_scale_apart(nonlinear)
            self.add_law(tree, {}, column.scaled(scale), points=1)

    def add_coupling(self, signal: Tree, M: Entries, weighted: Weighted = None) -> None:
        """Add the signal times M x to the rates."""
        summands = summands_of(signal)
        for one in summands:
            if one.of_state == 1:
                self._add_on_states(one.factors, M.scaled(one.scale), weighted)
        moving = [one for one in summands if one.of_state != 1]
        if moving:
            scale, tree = _with_scale_apart(moving)
            rows, point = np.unique(M.rows, return_inverse=True)
            into = Entries(rows, np.arange(len(rows)), np.full(len(rows), scale))
            reader = Reader("Mx", M._replace(rows=point))
            self.add_law(("*", tree, _MULTIPLIED), {_MULTIPLIED: reader}, into, points=len(rows))

    def add_law(self, tree: Tree, own: Mapping[str, Reader], into: Entries, points: int) -> None:
        """Add a law whose readings are either its own, with a row for each point, or the same at all points."""
        if readings_in(tree):
            self._laws.add(tree, self.readers(tree, own, points), points, into)
        else:
            self.add_source(tree, into._replace(columns=0 * into.columns))

    def readers(self, tree: Tree, own: Mapping[str, Reader], points: int) -> dict[str, Reader]:
        """Return the reader of each reading in the tree."""
        return {name: own.get(name) or at_each_point(self.readings[name], points) for name in readings_in(tree)}

    def holds_as_output(self, signal: Tree) -> bool:
        """Return whether C and D can give the signal. Neither holds a law or a constant."""
        return all(isinstance(one.of_state, str) or self._as_feedthrough(one) for one in summands_of(signal))

    def add_output(self, row: int, signal: Tree) -> None:
        """Add a signal that they can give."""
        for one in summands_of(signal):
            if isinstance(one.of_state, str):
                entries = self.readings[one.of_state].entries.moved(rows=row)
                self.add_term("C", product(*one.factors), entries.scaled(one.scale))
            elif feedthrough := self._as_feedthrough(one):
                j, others = feedthrough
                self.add_term("D", others, Entries.one(row, j).scaled(one.scale))

    def is_affine_in_inputs(self, summand: Summand) -> bool:
        """Return whether it ends in a term whose coefficient names no input."""
        others = self._as_input(summand.factors)[1]
        return not summand.is_nonlinear and names_in(others).isdisjoint(self.inputs)

    def terms(self, outputs: int, scalars: Collection[str], *, sparse: bool) -> dict[str, Any]:
        """Return the terms as `System.of` takes them. The scalars are the names that no argument of a law may have."""
        n = self.order
        inputs = len(self.inputs)
        if n * max(inputs, outputs) > MAX_ENTRIES:
            raise PbmorError(f"with {n:,} states, B or C would exceed {MAX_ENTRIES:,} numbers: reduce the parts first")
        square = {name: self._matrix(name, (n, n), sparse=sparse) for name in ("E", "A")}
        shapes = {"B": (n, inputs), "C": (outputs, n), "D": (outputs, inputs), "f": (n, 1), "x0": (n, 1)}
        return {
            **square,
            **{name: self._matrix(name, shape, sparse=False) for name, shape in shapes.items()},
            "N": [self._matrix(f"N{j + 1}", (n, n), sparse=sparse) for j in range(inputs)],
            "H": self._matrix("H", (n, n * n), sparse=True),
            "pointwise": self._pointwise(scalars),
        }

    def _add_on_states(self, factors: tuple[Tree, ...], M: Entries, weighted: Weighted) -> None:
        j, others = self._as_input(factors)
        self.add_term("A" if j is None else f"N{j + 1}", others, M, weighted)

    def _as_input(self, factors: tuple[Tree, ...]) -> tuple[int | None, Tree]:
        """Return the input and the other factors, if it is one input times parameters. Else return the product."""
        naming = [one for one in factors if not names_in(one).isdisjoint(self.inputs)]
        if len(naming) == 1 and isinstance(naming[0], str):
            return self.inputs[naming[0]], product(*(one for one in factors if one not in naming))
        return None, product(*factors)

    def _as_feedthrough(self, summand: Summand) -> tuple[int, Tree] | None:
        """Return an input and its coefficient in D, if the summand has an input as a factor and reads no state."""
        for k, factor in enumerate(summand.factors if summand.of_state == 1 else ()):
            if isinstance(factor, str) and factor in self.inputs:
                return self.inputs[factor], product(*summand.factors[:k], *summand.factors[k + 1 :])
        return None

    def _matrix(self, name: str, shape: tuple[int, int], *, sparse: bool) -> AffineMatrix:
        terms = []
        for (tree, weighted), summands in self._terms[name].items():
            entries = Entries.joined(summands)
            if name == "H":  # its columns were collected with room for any order
                first, second = np.divmod(entries.columns, PAIR_STRIDE)
                entries = entries._replace(columns=first * self.order + second)
            coefficient = Coefficient.of_tree(tree)
            if not np.isfinite(entries.values).all():
                raise PbmorError(f"the links make a coefficient of {name} infinite or undefined")
            terms.append(Term(weighted.times(coefficient) if weighted else coefficient, entries.matrix(shape)))
        return AffineMatrix(shape, tuple(terms), sparse=True).stored(sparse=sparse)

    def _pointwise(self, scalars: Collection[str]) -> list[Law]:
        laws = []
        for expression, arguments, readers, points, members in self._laws.groups(self.order, scalars):
            into = Entries.joined([entries.moved(columns=first) for first, entries in members])
            laws.append(Law(expression, arguments, readers, into.matrix((self.order, points))))
        return laws


def _with_scale_apart(summands: list[Summand]) -> tuple[float, Tree]:
    """Return a number and a tree whose product is their sum. Copies that differ only in it then share a law."""
    scale = summands[0].scale if math.isfinite(summands[0].scale) else 1.0
    return scale, total(one._replace(scale=one.scale / scale) for one in summands)
