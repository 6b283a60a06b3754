"""Signals as trees in the parameters, the connection's inputs and readings of the state.

A signal is written into the equations that it drives. If that would be large, it gets a state without mass and the
equation 0 = signal - state, and stands for one reading from then on. So the maximum of many cells is a tournament of
short laws, and no matrix gets a full row.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from pbmor.connection.entries import Entries
from pbmor.connection.equations import Equations
from pbmor.connection.summands import Summand, readings_in, summands_of, total
from pbmor.expressions.coefficient import Coefficient, Values
from pbmor.expressions.syntax import Operation, Tree, evaluate, folded, rewritten, size_of, substituted

_MOST_READINGS = 8  # of one signal. A law needs a slope for each, which is about as long as the law
_LARGEST_TREE = 60


class Signals:
    """It knows each reading's value at the start, so that a new state starts from its signal's."""

    def __init__(self, equations: Equations, starting_inputs: Mapping[str, float], centre: Values) -> None:
        self.equations = equations
        self._at_start: dict[str, Tree] = dict(starting_inputs)  # and the readings, as trees in the parameters
        self._centre = centre
        self._states: dict[Tree, str] = {}
        self._compacted: dict[Tree, Tree] = {}

    def reading(self, name: str, row: Entries, start: Tree) -> str:
        """Return a new reading, whose value at the start is given."""
        symbol = self.equations.new_reading(name, row)
        self._at_start[symbol] = start
        return symbol

    def compact(self, tree: Tree, name: str) -> Tree:
        """Return the signal with few readings and a short tree. Any new readings get that name."""

        def once(operation: Operation) -> Tree:
            if operation not in self._compacted:
                self._compacted[operation] = self._compact_operation(operation, name)
            return self._compacted[operation]

        return rewritten(folded(tree), once)

    def state_for(self, signal: Tree, name: str) -> str:
        """Return the reading of a state that equals the signal."""
        if signal not in self._states:
            symbol = self.new_state(name, self._start_of(signal))
            self.define(symbol, signal)
            self._states[signal] = self._states[symbol] = symbol
        return self._states[signal]

    def times_weighted_sum(self, signal: Tree, weighted: Coefficient, name: str) -> str:
        """Return the reading of a state that equals the product. Only a term of a matrix can hold a weighted sum."""
        summands = summands_of(signal)
        is_plain = all(map(self.equations.is_affine_in_inputs, summands))
        plain = signal if is_plain else self.state_for(signal, name)
        weight = float(weighted.at(self._centre))
        symbol = self.new_state(name, self._start_of(("*", weight, plain)))
        self.equations.add_source(plain, Entries.one(row=self.state_of(symbol)), weighted)
        return symbol

    def new_state(self, name: str, start: Tree = 0.0) -> str:
        """Return the reading of a state without mass, which is zero until it is defined."""
        state = self.equations.order
        self.equations.order += 1
        self.equations.add_term("A", -1.0, Entries.one(state, state))
        self.equations.add_term("x0", start, Entries.one(state))
        return self.reading(name, Entries.one(column=state), start)

    def define(self, symbol: str, signal: Tree) -> None:
        """Make a new state equal the signal, which may read that state too."""
        self.equations.add_source(signal, Entries.one(row=self.state_of(symbol)))

    def state_of(self, symbol: str) -> int:
        """Return the number of a new state."""
        return int(self.equations.readings[symbol].entries.columns[0])

    def width_of(self, signal: Tree) -> int:
        """Return how many states it reads."""
        return sum(len(self.equations.readings[name].entries.values) for name in readings_in(signal))

    def _compact_operation(self, operation: Operation, name: str) -> Tree:
        tree = self._with_joined_readings(operation, name) if operation[0] in ("+", "-") else operation
        if len(readings_in(tree)) <= _MOST_READINGS and size_of(tree) <= _LARGEST_TREE:
            return tree
        return (operation[0], *(self.state_for(one, name) if isinstance(one, tuple) else one for one in operation[1:]))

    def _with_joined_readings(self, tree: Tree, name: str) -> Tree:
        """Return the sum with one reading in place of all that have the same factors."""
        summands = summands_of(tree)
        linear: dict[tuple[Tree, ...], list[Summand]] = defaultdict(list)
        for one in summands:
            if isinstance(one.of_state, str):
                linear[one.factors].append(one)
        alike = {factors: group for factors, group in linear.items() if len(group) > 1}
        if not alike:
            return tree
        joined = [Summand(1.0, factors, self._joined(group, name)) for factors, group in alike.items()]
        return total([*joined, *(one for one in summands if one not in alike.get(one.factors, ()))])

    def _joined(self, summands: list[Summand], name: str) -> str:
        rows = [self.equations.readings[str(one.of_state)].entries.scaled(one.scale) for one in summands]
        start = self._start_of(total(one._replace(factors=()) for one in summands))
        return self.reading(name, Entries.joined(rows), start)

    @np.errstate(all="ignore")
    def _start_of(self, signal: Tree) -> Tree:
        """The constraints set such a state in any case. This keeps their first move from counting as a change."""
        start = total(summands_of(rewritten(folded(substituted(signal, self._at_start)), _without_ties)))
        at_centre = np.ravel(evaluate(start, self._centre)).item()
        if not math.isfinite(at_centre):
            return 0.0
        return start if size_of(start) <= _LARGEST_TREE else at_centre


def _without_ties(operation: Operation) -> Tree:
    return operation[1] if operation[0] in ("min", "max") and operation[1] == operation[2] else operation
