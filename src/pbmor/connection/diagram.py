"""A connection's names, links and declarations, checked. They are the same whatever the orders of its parts are."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pbmor.checks import checked_input_range, real_numbers
from pbmor.connection.links import LinkReader
from pbmor.connection.parts import INPUT, OUTPUT, PARAMETER, Parts, Port, kind_and_name, symbol_for
from pbmor.connection.shared_parameters import shared_parameters
from pbmor.connection.units import Quantity, check_units, quantity_of
from pbmor.connection.wiring import Wiring
from pbmor.errors import PbmorError, warn, within
from pbmor.expressions.syntax import CONSTANTS, NAME, Scope, Tree, names_in, substituted
from pbmor.expressions.tables import Table
from pbmor.system.parameters import ParameterSpace
from pbmor.system.ports.names import bare_names, checked_names, name_and_unit
from pbmor.system.tables import checked_tables

_RESULT = "result"  # the kind of the connection's own outputs
_MOST_NAMED = 6  # open inputs, in a message


class Diagram:
    """Trees name the connection's inputs and parameters, and signals by their symbols."""

    def __init__(self, wiring: Wiring, parts: Parts) -> None:
        self.input_labels, self.input_range = _inputs(wiring.inputs)
        self.inputs = bare_names(self.input_labels)
        self.tables, self.renamed_tables = _tables(wiring.tables, parts)
        own_parameters = ParameterSpace(wiring.parameters)
        parameters = {*own_parameters, *(port.name for port in parts.ports(PARAMETER))}
        outputs = _outputs(wiring.outputs, parts)
        # A link may name an output of the connection, unless that name means something else too.
        taken = {*self.inputs, *parameters, *CONSTANTS}
        named_outputs = {name: _symbol(name) for name in bare_names(map(str, outputs)) if name not in taken}
        reader = LinkReader(parts, Scope.of([*self.inputs, *parameters, *named_outputs], _callable(wiring, self)))

        if not isinstance(wiring.links, Mapping):
            raise PbmorError("links must map each input of a part to an expression, as in {'tank.heat': 'motor.loss'}")
        links = {port: substituted(tree, named_outputs) for port, tree in reader.links(wiring.links).items()}
        _require_all_linked(parts, links)
        listed = [(label, substituted(tree, named_outputs)) for label, tree in _read_outputs(outputs, reader)]
        self.output_labels = checked_names([_with_unit(*one, reader.ports) for one in listed], None, "outputs")
        self.outputs = [_symbol(name) for name in bare_names(self.output_labels)]

        self.settings = {port.symbol: tree for port, tree in links.items() if port.kind == PARAMETER}
        self.signals = {port.symbol: tree for port, tree in links.items() if port.kind == INPUT}
        self.signals |= {symbol: substituted(tree, named_outputs) for symbol, tree in reader.shared.items()}
        self.signals |= {symbol: tree for symbol, (_, tree) in zip(self.outputs, listed, strict=True)}
        used = set().union(*map(names_in, [*self.signals.values(), *self.settings.values()]))
        self.parameters = shared_parameters(parts, links, own_parameters, used & (parameters - set(self.inputs)))
        self._check_names(used, set().union(*map(names_in, links.values())))
        self._check_units(links, reader)

    def _check_names(self, used: set[str], used_by_links: set[str]) -> None:
        for name in self.inputs:
            if name in self.parameters:
                raise PbmorError(f"'{name}' is the name of an input and of a parameter: rename the input")
            if name not in used:
                warn(f"no link and no output uses the input '{name}'")
        for name in sorted(used_by_links.intersection(self.parameters, bare_names(self.output_labels))):
            warn(f"'{name}' is the name of a parameter and of an output. In the links it means the parameter")
        for kind, name in map(kind_and_name, sorted(used - self.signals.keys())):
            if kind == _RESULT:
                raise PbmorError(f"'{name}' stands for several outputs: name the copy's own")

    def _check_units(self, links: Mapping[Port, Tree], reader: LinkReader) -> None:
        known = {port.symbol: Quantity.of(str(port), port.unit) for port in reader.ports.values()}
        known |= {name: Quantity.of(name, unit) for name, unit in map(name_and_unit, self.input_labels)}
        for symbol, tree in reader.shared.items():
            is_mean = symbol in reader.means and isinstance(tree, tuple)  # which has the unit of the sum it divides
            known[symbol] = quantity_of(tree[1] if is_mean else tree, known)  # type: ignore[index]
        for symbol, label in zip(self.outputs, self.output_labels or (), strict=True):
            with within(f"the output '{label}'"):
                known[symbol] = Quantity.of(*name_and_unit(label)) or quantity_of(self.signals[symbol], known)
        for port, tree in links.items():
            with within(f"the link '{port}'"):
                check_units(Quantity.of(str(port), port.unit), tree, known)
        for symbol, label in zip(self.outputs, self.output_labels or (), strict=True):
            with within(f"the output '{label}'"):
                check_units(known[symbol], self.signals[symbol], known)


def _symbol(output: str) -> str:
    return symbol_for(_RESULT, output)


def _inputs(given: Any) -> tuple[tuple[str, ...], np.ndarray | None]:
    """Return the labels, and the ranges if all have one."""
    ranges = list(given.values()) if isinstance(given, Mapping) else []
    labels = checked_names(list(given) if isinstance(given, Mapping) else given, None, "inputs")
    if not labels:
        raise PbmorError("a connection needs at least one input, as in inputs={'setpoint [degC]': (20, 40)}")
    for name in bare_names(labels):
        if not re.fullmatch(NAME, name) or name in CONSTANTS:
            raise PbmorError(f"inputs: no expression can name '{name}': use letters, digits and _, and not e or pi")
    if all(one is None for one in ranges):
        return labels, None
    bounds = []
    for label, one in zip(labels, ranges, strict=True):
        pair = np.empty(0)
        with contextlib.suppress(PbmorError):
            pair = real_numbers(one, "a range")
        pair = pair * [-1, 1] if pair.ndim == 0 else pair
        if pair.shape != (2,) or not -np.inf < pair[0] <= pair[1] < np.inf:
            raise PbmorError(f"inputs: the range of '{label}' must be (low, high), not {one!r:.80}")
        bounds.append(pair)
    return labels, checked_input_range(bounds, len(labels))


def _outputs(given: Any, parts: Parts) -> Mapping[str, object]:
    """Without any, they are those of all parts. A list of ports gives each its own name."""
    if given is None:
        return {str(port): f"{port.part.name}.y{port.number + 1}" for port in parts.ports(OUTPUT)}
    given = [given] if isinstance(given, str) else given
    if isinstance(given, list | tuple) and all(isinstance(one, str) for one in given):
        given = {one: one for one in given}
    if not isinstance(given, Mapping) or not given:
        raise PbmorError("outputs must map each name to an expression, as in {'hottest [degC]': 'max(a.T, b.T)'}")
    return given


def _read_outputs(outputs: Mapping[str, object], reader: LinkReader) -> Iterator[tuple[str, Tree]]:
    """An output such as cell[:].T stands for one for each copy."""
    for label, value in outputs.items():
        with within(f"the output {label!r:.80}"):
            if not isinstance(label, str):
                raise PbmorError("its name must be text")
            ports = reader.listed_ports(value)
            if ports is None:
                yield label, reader.tree(value)
            for port in ports or ():
                name, unit = name_and_unit(label)
                name = str(port) if label == value else name + port.part.name[port.part.name.index("[") :]
                yield f"{name} [{unit}]" if unit else name, port.symbol


def _with_unit(label: str, tree: Tree, ports: Mapping[str, Port]) -> str:
    """An output that is a part's own keeps its unit."""
    unit = ports[tree].unit if isinstance(tree, str) and tree in ports else ""
    return f"{label} [{unit}]" if unit and not name_and_unit(label)[1] else label


def _require_all_linked(parts: Parts, links: Mapping[Port, Tree]) -> None:
    open_inputs = [str(port) for port in parts.ports(INPUT) if port not in links]
    if open_inputs:
        further = f" and {len(open_inputs) - _MOST_NAMED:,} more" * (len(open_inputs) > _MOST_NAMED)
        raise PbmorError(
            f"no link sets {', '.join(open_inputs[:_MOST_NAMED])}{further}: give each input an expression or a number"
        )


def _callable(wiring: Wiring, diagram: Diagram) -> dict[str, Table]:
    """Return the tables that links may call: the connection's own, and the parts' if their names are unique."""
    ambiguous = {table.name for table in diagram.renamed_tables}.difference(wiring.tables or ())
    return {name: table for name, table in diagram.tables.items() if name not in ambiguous}


def _tables(given: object, parts: Parts) -> tuple[dict[str, Table], dict[Table, Table]]:
    """Return all by their names, and what becomes of a part's table if another has its name."""
    tables = checked_tables(given)
    renamed = {}
    for table in dict.fromkeys(one for part in parts.by_name.values() for one in part.system.tables.values()):
        own = table
        while tables.setdefault(own.name, own) != own:
            own = renamed[table] = replace(own, name=f"{own.name}_")
    return tables, renamed
