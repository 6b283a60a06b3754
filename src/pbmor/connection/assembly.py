"""Write the equations of all parts, with the links in place of their inputs."""

from collections.abc import Mapping

import numpy as np

from pbmor.connection import loops
from pbmor.connection.diagram import Diagram
from pbmor.connection.entries import Entries
from pbmor.connection.equations import PAIR_STRIDE, Equations, Weighted
from pbmor.connection.part_terms import PartTerm, terms_of
from pbmor.connection.parts import INPUT, OUTPUT, PARAMETER, Part, Parts, Port, as_word, kind_and_name, symbol_for
from pbmor.connection.point_groups import Reader
from pbmor.connection.signals import Signals
from pbmor.connection.summands import READING, Summand, product, readings_in, summands_of, total
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import Tree, balanced, folded, names_in, rewritten, substituted, to_text

_MOST_FILL = 10_000  # entries that one link may add to the matrices


class Assembly:
    """`resolved` holds each signal as a tree in the parameters, the connection's inputs and readings."""

    def __init__(self, diagram: Diagram, parts: Parts, *, is_factorised_often: bool) -> None:
        """If it is, links get states of their own wherever that makes the Jacobian sparser or quicker to compute."""
        self._is_factorised_often = is_factorised_often
        self.diagram = diagram
        self.equations = Equations(parts.order, diagram.inputs)
        bounds = np.zeros((len(diagram.inputs), 2)) if diagram.input_range is None else diagram.input_range
        starting_inputs = dict(zip(diagram.inputs, np.clip(0, *bounds.T).tolist(), strict=True))
        self._centre = diagram.parameters.columns(diagram.parameters.centre()[None])
        self.signals = Signals(self.equations, starting_inputs, self._centre)
        self.resolved: dict[str, Tree] = {}
        self.loop_states: dict[int, str] = {}  # with the signal of each
        self._inputs = {port.symbol: port for port in parts.ports(INPUT)}
        self._meanings = {part: self._names_in(part) for part in parts.by_name.values()}
        self._weighted: dict[str, Coefficient] = {}  # by the symbols of the signals that they multiply
        self._weighted_sums: dict[tuple[Coefficient, Tree], Coefficient] = {}

        definitions = dict(diagram.signals)
        used = set().union(*map(names_in, definitions.values()))
        for port in parts.ports(OUTPUT):
            if port.symbol in used:
                definitions |= self._output(port)
        for symbols in loops.in_order(definitions):
            self._resolve({symbol: substituted(definitions[symbol], self.resolved) for symbol in symbols})
        for part in parts.by_name.values():
            self._add_part(part)
        for row, symbol in enumerate(diagram.outputs):
            signal = self.resolved[symbol]
            is_direct = self.equations.holds_as_output(signal)
            self.equations.add_output(row, signal if is_direct else self.signals.state_for(signal, _word(symbol)))

    def at_points(
        self, part: Part, expression: Coefficient, of: Mapping[str, Entries]
    ) -> tuple[Tree, dict[str, Reader]]:
        """Return the tree and the readers for an expression of a part that has arguments, as a law has."""
        readers = {READING + name: Reader(name, Q.moved(columns=part.first_state)) for name, Q in of.items()}
        tree = substituted(expression.tree, {name: READING + name for name in of})
        return self._signal(part, tree), readers

    def _names_in(self, part: Part) -> dict[str, Tree]:
        meanings: dict[str, Tree] = {port.name: port.symbol for port in part.ports(INPUT)}
        return meanings | {
            port.name: self.diagram.settings.get(port.symbol, port.name) for port in part.ports(PARAMETER)
        }

    def _in_symbols(self, part: Part, tree: Tree) -> Tree:
        tables = self.diagram.renamed_tables
        renamed = rewritten(tree, lambda one: (tables.get(one[0], one[0]), *one[1:])) if tables else tree
        return substituted(renamed, self._meanings[part])

    def _signal(self, part: Part, tree: Tree) -> Tree:
        return folded(substituted(self._in_symbols(part, tree), self.resolved))

    def _weighted_sum(self, part: Part, theta: Coefficient) -> Weighted:
        """Return the coefficient in the connection's parameters if it is a weighted sum. Copies then share it."""
        if theta.weights is None:
            return None
        tree = self._in_symbols(part, theta.tree)
        if (theta, tree) not in self._weighted_sums:
            self._weighted_sums[theta, tree] = Coefficient(to_text(tree), (), theta.nodes, theta.weights, tree=tree)
        return self._weighted_sums[theta, tree]

    def _output(self, port: Port) -> dict[str, Tree]:
        """Return its definition, and that of any signal in it which a weighted sum multiplies."""
        part = port.part
        terms = terms_of(part.system)
        inputs = part.ports(INPUT) if port.number in terms.feedthroughs else []
        products: list[tuple[Coefficient, Tree]] = [
            (
                theta,
                self.signals.reading(as_word(port.name), row.moved(columns=part.first_state), self._start(part, x0)),
            )
            for theta, row, x0 in terms.sensors.get(port.number, ())
        ]
        products += [(theta, product(D, inputs[j].symbol)) for theta, j, D in terms.feedthroughs.get(port.number, ())]
        definitions = {}
        summands: list[Tree] = []
        for k, (theta, signal) in enumerate(products):
            if weighted := self._weighted_sum(part, theta):
                symbol = symbol_for(f"term{k}", str(port))
                self._weighted[symbol] = weighted
                definitions[symbol] = signal
                summands.append(symbol)
            else:
                summands.append(product(self._in_symbols(part, theta.tree), signal))
        return definitions | {port.symbol: balanced("+", summands or [0.0])}

    def _start(self, part: Part, weights: list[float]) -> Tree:
        """Return the sum of the coefficients of the part's x0, with those weights."""
        summands = []
        for (theta, _), weight in zip(part.system.x0.terms, weights, strict=True):
            weighted = self._weighted_sum(part, theta)
            factor = float(weighted.at(self._centre)) if weighted else self._signal(part, theta.tree)
            summands.append(Summand(weight, (factor,)))
        return folded(total(summands))

    def _resolve(self, trees: dict[str, Tree]) -> None:
        """Take one signal, or all those of a loop."""
        if any(not names_in(tree).isdisjoint(trees) for tree in trees.values()):
            solution = loops.solved(trees)
            if solution is None or not self._weighted.keys().isdisjoint(trees):
                self._leave_to_constraints(trees)
                return
            trees = solution
        for symbol, tree in trees.items():
            signal = self.signals.compact(tree, _word(symbol))
            if symbol in self._weighted:
                signal = self.signals.times_weighted_sum(signal, self._weighted[symbol], _word(symbol))
            elif self._fills_in(symbol, signal):
                signal = self.signals.state_for(signal, _word(symbol))
            self.resolved[symbol] = signal

    def _fills_in(self, symbol: str, signal: Tree) -> bool:
        port = self._inputs.get(symbol)
        rows = terms_of(port.part.system).driven_rows[port.number] if port else 0
        width = self.signals.width_of(signal)
        return rows * width - rows - width > (0 if self._is_factorised_often else _MOST_FILL)

    def _leave_to_constraints(self, loop: dict[str, Tree]) -> None:
        states = {symbol: self.signals.new_state(_word(symbol)) for symbol in loop}
        self.resolved |= states
        for symbol, state in states.items():
            self.loop_states[self.signals.state_of(state)] = symbol
            signal = self.signals.compact(substituted(loop[symbol], states), _word(symbol))
            if symbol in self._weighted:
                signal = self.signals.times_weighted_sum(signal, self._weighted[symbol], _word(symbol))
            self.signals.define(state, signal)

    def _add_part(self, part: Part) -> None:
        terms = terms_of(part.system)
        first = part.first_state
        inputs = part.ports(INPUT)
        for name, columns in {"E": first, "H": first * PAIR_STRIDE + first, "x0": 0}.items():
            for theta, M, _ in terms.fixed[name]:
                weighted = self._weighted_sum(part, theta)
                coefficient = 1.0 if weighted else self._signal(part, theta.tree)
                self.equations.add_term(name, coefficient, M.moved(first, columns), weighted)
        for term in terms.couplings:
            signal, weighted = self._multiplier(part, term, inputs, is_coupling=True)
            self.equations.add_coupling(signal, term.entries.moved(first, first), weighted)
        for term in terms.sources:
            signal, weighted = self._multiplier(part, term, inputs, is_coupling=False)
            self.equations.add_source(signal, term.entries.moved(first), weighted)
        for law, (of, into) in zip(part.system.pointwise, terms.laws, strict=True):
            self.equations.add_law(*self.at_points(part, law.expression, of), into.moved(first), law.points)

    def _multiplier(
        self, part: Part, term: PartTerm, inputs: list[Port], *, is_coupling: bool
    ) -> tuple[Tree, Weighted]:
        """Return the signal that multiplies the term's entries, and any weighted sum that does so too."""
        u = 1.0 if term.input is None else self.resolved[inputs[term.input].symbol]
        weighted = self._weighted_sum(part, term.coefficient)
        if weighted is None:
            signal = product(self._signal(part, term.coefficient.tree), u)
            # A law would work out the same factor again at each row of each copy.
            needs_a_law = is_coupling and any(one.is_nonlinear for one in summands_of(signal))
            is_repeated = needs_a_law and self._is_factorised_often
            return self.signals.state_for(signal, "factor") if is_repeated else signal, None
        needs_a_law = is_coupling and bool(readings_in(u))
        if needs_a_law or not all(map(self.equations.is_affine_in_inputs, summands_of(u))):
            return self.signals.times_weighted_sum(u, weighted, "weighted"), None
        return u, weighted


def _word(symbol: str) -> str:
    """Return the port's own name, for a law's argument."""
    return as_word(kind_and_name(symbol)[1].rpartition(".")[2])
