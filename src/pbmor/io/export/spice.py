"""A SPICE subcircuit, of controlled sources and capacitors.

Each state is the voltage of a node x, scaled to about 1 V.
Its equation is the sum of the currents at a node d, whose voltage is then its slope, and charges a capacitor at x.
A constraint is the sum of the currents at x itself.
A product of signals gets a node of its own, so that all other sources are linear.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.analysis.stability.passivity import Port, ports_of, why_not_passive
from pbmor.errors import PbmorError, warn
from pbmor.expressions.coefficient import Coefficient
from pbmor.inputs.columns import column_named
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.spice_expressions import Code, Expressions, as_text, as_word, parameter_names, subcircuit_name
from pbmor.io.export.spice_laws import continued_for_newton, doubts_about, first_guess
from pbmor.io.files import naming, write_text
from pbmor.linalg.arrays import Matrix, absolute_row_sums
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, output_labels
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.pairs import Pairs

_MOST_ELEMENTS = 200_000
_WIDTH = 120
_LEAK = 1e15  # ohms. Some programs insist on a path to the ground
# A nonlinear model may have no slope at the first guess, and rounding would swamp a weaker leak in the pivots then.
_NONLINEAR_LEAK = 1e12
# SPICE seeks a hard operating point with conductances from 0.01 S down on each node. At a state's node those are steps
# of pseudo-time, which are short if its own conductances are this small.
_NONLINEAR_SIEMENS = 1e-3

Nodes = Sequence[tuple[str, float]]  # each with the value that one volt at it stands for


def write_subcircuit(system: System, path: Path, *, ports: bool | Mapping[str, str] = False) -> None:
    """See `BilinearSystem.export`."""
    with naming(path):
        pairs = _ports(system, ports)
        circuit = _Circuit(Prepared.of(system, "a subcircuit"), pairs)
        if len(circuit.elements) > _MOST_ELEMENTS:
            raise PbmorError(f"it would have {len(circuit.elements):,} elements; the limit is {_MOST_ELEMENTS:,}")
    is_known = system.provenance.get("passive") and all(list(pair) in system.provenance["ports"] for pair in pairs)
    if pairs and not is_known and (problem := why_not_passive(system, pairs)):
        warn(f"{path} is not known to be passive, and may make a network unstable: {problem}. Try reduce(passive=True)")
    for doubt in circuit.doubts:
        warn(f"in {path}, {doubt}")
    write_text(path, "".join(f"{_continued(line)}\n" for line in circuit.lines(subcircuit_name(path))))


def _ports(system: System, given: object) -> list[Port]:
    """A reduced model has those of the full one, whose C = B' only a Galerkin projection keeps."""
    if isinstance(given, Mapping):
        pairs = [
            (_index(j, input_labels(system), "input"), _index(i, output_labels(system), "output"))
            for j, i in given.items()
        ]
        if any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)):
            raise PbmorError("ports names an input or an output twice")
        return pairs
    if not isinstance(given, bool | np.bool_):
        raise PbmorError(f"ports is True, False, or a dict from inputs to outputs, not {given!r:.80}")
    if not given:
        return []
    pairs = [(j, i) for j, i in system.provenance.get("ports", ())] or ports_of(system)
    if not pairs:
        raise PbmorError("no output is an input's own, with C = B': name the pairs, as in ports={'power': 'chip'}")
    return pairs


def _index(name: object, labels: Sequence[str], kind: str) -> int:
    index = column_named(str(name), labels, kind)
    if index is None:
        raise PbmorError(f"ports: unknown {kind} {name!r:.80}; the {kind}s are {', '.join(bare_names(labels))}")
    return index


def _continued(line: str) -> str:
    return "\n+ ".join(re.findall(rf"\S.{{0,{_WIDTH - 3}}}(?= |$)|\S+", line))


class _Circuit:
    def __init__(self, model: Prepared, ports: list[Port]) -> None:
        system = self.system = model.system
        self.ports = dict(ports)
        self.elements: list[str] = []
        self.doubts: list[str] = []  # about the laws
        self.gains: dict[tuple[str, str], list[str]] = defaultdict(list)  # by the node fed and the node sensed
        self.expressions = Expressions()
        self.names = parameter_names(system.parameters)
        self.pins: dict[str, str] = {}  # with what each is
        self.u = [(self._input(j), 1.0) for j in range(system.inputs)]
        self.x = [(f"x{i}", size) for i, size in enumerate(model.sizes.tolist(), 1)]
        self.scalars = {name: _voltage(*self.u[j]) for j, name in enumerate(bare_names(system.input_names))}
        self.scalars |= {name: Code(word, is_signal=False) for name, word in self.names.items()}
        self.one = [(self._node(Code("1", is_signal=False)), 1.0)]
        self._add_equations(model)
        self._add_outputs()
        for (fed, sensed), parts in self.gains.items():
            self._element("G", f"0 {fed} {sensed} 0 {{{' + '.join(parts)}}}")

    def lines(self, name: str) -> Iterable[str]:
        space = self.system.parameters
        yield f"* A system of order {self.system.order}, written by pbmor. All voltages are against node 0."
        yield from (f"* {pin}: {meaning}" for pin, meaning in self.pins.items())
        yield from (f"* {self.names[one]}: from {low:g} to {high:g}" for one, (low, high, _) in space.items())
        defaults = [
            f"{word}={value!r}" for word, value in zip(self.names.values(), space.centre().tolist(), strict=True)
        ]
        yield " ".join([".subckt", name, *self.pins, *["params:"] * bool(defaults), *defaults])
        yield from (*self.expressions.definitions, *self.elements, f".ends {name}")

    def _input(self, j: int) -> str:
        """Return the node whose voltage is that input. At a port, the input is the current into the pin."""
        pin = f"u{j + 1}_{as_word(bare_names(input_labels(self.system))[j])}"
        i = self.ports.get(j)
        if i is None:
            self.pins[pin] = "an input, as a voltage that is sensed"
            return pin
        self.pins[pin] = f"a port: the current into it is that input, and its voltage is y{i + 1}"
        self.elements += [f"Vport{j + 1} {pin} driven{i + 1} 0", f"Hport{j + 1} current{j + 1} 0 Vport{j + 1} 1"]
        self._element("R", f"current{j + 1} 0 1")
        return f"current{j + 1}"

    def _add_equations(self, model: Prepared) -> None:
        system = self.system
        own = model.with_mass
        x = self.x
        horizon = model.horizon
        centre = model.centre
        weights = np.r_[
            absolute_row_sums(centre.E, model.sizes)[:own] / horizon, absolute_row_sums(centre.A, model.sizes)[own:]
        ]
        names = [f"d{i + 1}" if i < own else f"x{i + 1}" for i in range(system.order)]
        rows = list(zip(names, np.where(weights > 0, weights, 1).tolist(), strict=True))
        siemens, leak = (_NONLINEAR_SIEMENS, _NONLINEAR_LEAK) if system.is_nonlinear else (1, _LEAK)
        for i in range(own):
            self._element("C", f"x{i + 1} 0 {siemens * horizon!r}")
            self.gains[f"x{i + 1}", f"d{i + 1}"].append(repr(siemens))
            self.elements.append(f".ic V(x{i + 1})={{{self._start(i)}}}")
        guess = first_guess(model) if system.is_nonlinear else None
        if guess is not None:
            self._suggest(x[:own], guess[:own])
        for node in sorted({*names, *(name for name, _ in x)}):
            self._element("R", f"{node} 0 {leak:g}")
        self._add(rows, system.E, [(name, -size / horizon) for name, (_, size) in zip(names, x, strict=True)])
        for matrix, columns in ((system.A, x), (system.B, self.u), (system.f, self.one)):
            self._add(rows, matrix, columns)
        for j in system.bilinear_inputs:
            self._add(rows, system.N[j], x, factor=_voltage(*self.u[j]))
        for theta, H in system.H.terms:
            pairs = Pairs.of(H)
            factors = [(x[j], x[k]) for j, k in zip(pairs.first, pairs.second, strict=True)]
            products = [(self._node(Code(f"V({a}) * V({b})", is_signal=True)), s * t) for (a, s), (b, t) in factors]
            self._add_term(rows, self._value(theta), pairs.weights, products)
        for law in system.pointwise:
            self.doubts += doubts_about(law, model, np.array([model.start, guess]))
            expression = continued_for_newton(law, model)
            arguments = {name: self._sums(Q, x) for name, Q in law.of.items()}
            for name, Q in law.of.items():
                self._suggest(arguments[name], Q @ guess)
            at_points = ({name: _voltage(*nodes[k]) for name, nodes in arguments.items()} for k in range(law.points))
            values = [(self._node(self._value(expression, one)), 1.0) for one in at_points]
            self._add_term(rows, 1.0, law.into, values)

    def _add_outputs(self) -> None:
        rows = [(self._node(), 1.0) for _ in range(self.system.outputs)]
        self._add(rows, self.system.C, self.x)
        self._add(rows, self.system.D, self.u)
        for i, (name, (node, _)) in enumerate(zip(bare_names(output_labels(self.system)), rows, strict=True)):
            pin = f"driven{i + 1}" if i in self.ports.values() else f"y{i + 1}_{as_word(name)}"
            if i not in self.ports.values():
                self.pins[pin] = "an output, as a voltage that is driven"
            self._element("E", f"{pin} 0 {node} 0 1")

    def _suggest(self, nodes: Nodes, values: np.ndarray) -> None:
        """Start the search for an operating point at those values."""
        pairs = zip(nodes, values.tolist(), strict=True)
        self.elements += [f".nodeset V({node})={value / size!r}" for (node, size), value in pairs]

    def _start(self, i: int) -> str:
        shares = ((theta, float(x0[i, 0]) / self.x[i][1]) for theta, x0 in self.system.x0.terms)
        return " + ".join(self._gain(self._value(theta), share) for theta, share in shares) or "0"

    def _value(self, coefficient: Coefficient, arguments: Mapping[str, Code] | None = None) -> Any:
        return self.expressions.of(coefficient, {**self.scalars, **(arguments or {})})

    def _gain(self, theta: Code | float, entry: float) -> str:
        return f"{as_text(entry)} * {theta.text}" if isinstance(theta, Code) else as_text(theta * entry)

    def _add(self, rows: Nodes, matrix: AffineMatrix, columns: Nodes, factor: Code | None = None) -> None:
        for theta, M in matrix.terms:
            value = self._value(theta)
            self._add_term(rows, self.expressions.operate("*", value, factor) if factor else value, M, columns)

    def _add_term(self, rows: Nodes, theta: Code | float, M: Matrix, columns: Nodes) -> None:
        """Feed the rows with theta M times the columns."""
        if isinstance(theta, Code) and theta.is_signal:
            factor = self._node(theta)
            used = np.flatnonzero(absolute_row_sums(M))
            for i, (node, size) in zip(used.tolist(), self._sums(M[used], columns), strict=True):
                self._element("G", f"0 {rows[i][0]} VALUE={{{as_text(size / rows[i][1])} * V({factor}) * V({node})}}")
            return
        entries = sp.coo_array(M)
        for i, j, entry in zip(*entries.coords, entries.data.tolist(), strict=True):
            if entry:
                self.gains[rows[i][0], columns[j][0]].append(self._gain(theta, entry * columns[j][1] / rows[i][1]))

    def _sums(self, M: Matrix, columns: Nodes) -> Nodes:
        """Return nodes that hold M times the columns."""
        sizes = absolute_row_sums(M, np.array([size for _, size in columns]))
        nodes = [(self._node(), size or 1.0) for size in sizes.tolist()]
        self._add_term(nodes, 1.0, M, columns)
        return nodes

    def _node(self, value: Code | float | None = None) -> str:
        """Return a new node, whose voltage is that value and all currents that are fed to it."""
        node = f"n{len(self.elements)}"
        self._element("R", f"{node} 0 1")
        if isinstance(value, Code) and value.is_signal:
            self._element("G", f"0 {node} VALUE={{{value.text}}}")
        elif value is not None:
            self._element("I", f"0 {node} {{{as_text(value)}}}")
        return node

    def _element(self, letter: str, rest: str) -> None:
        self.elements.append(f"{letter}{len(self.elements)} {rest}")


def _voltage(node: str, size: float) -> Code:
    return Code(f"V({node})" if size == 1 else f"({size!r} * V({node}))", is_signal=True)
