"""The parts of a connection, their ports, and the names by which links find those."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.syntax import NAME
from pbmor.system.ports.names import name_and_unit
from pbmor.system.remembered import remembered
from pbmor.system.system import System, input_labels, output_labels

MAX_PARTS = 10_000
MAX_ORDER = 5_000_000
INPUT, OUTPUT, PARAMETER = "input", "output", "parameter"


@dataclass(frozen=True, eq=False)
class Part:
    """One copy of a model. Its states are those of the connection from `first_state` on."""

    name: str
    system: System
    first_state: int

    def ports(self, kind: str) -> list["Port"]:
        """Return its inputs, its outputs or its parameters."""
        return [Port(self, kind, number) for number in range(len(_labels(self.system, kind)))]

    def port(self, name: str, *kinds: str) -> "Port":
        """Return the port of that name, which is sought among each of the kinds in turn."""
        for kind in kinds:
            number = _numbers(self.system, kind).get(name)
            if number is not None:
                return Port(self, kind, number)
        known = [as_word(port.name) for kind in kinds for port in self.ports(kind)]
        if OUTPUT not in kinds and name in _numbers(self.system, OUTPUT):
            raise PbmorError(f"'{name}' is an output of {self.name}: write the link as {{input: output}}")
        raise PbmorError(f"{self.name} has no {' or '.join(kinds)} '{name}'; {suggestion(name, known)}")


class Port(NamedTuple):
    """An input, an output or a parameter of a part."""

    part: Part
    kind: str
    number: int

    def __str__(self) -> str:
        return f"{self.part.name}.{self.name}"

    @property
    def name(self) -> str:
        """Its name within the part."""
        return name_and_unit(_labels(self.part.system, self.kind)[self.number])[0]

    @property
    def unit(self) -> str:
        """Its unit, which is empty if none is declared."""
        return name_and_unit(_labels(self.part.system, self.kind)[self.number])[1]

    @property
    def symbol(self) -> str:
        """What stands for it in a tree. An input and an output may have one name."""
        return symbol_for(self.kind, str(self))


class Parts:
    """All parts by their names. The copies of a list are called name[0], name[1], and so on."""

    def __init__(self, given: Mapping[str, System | list[System]]) -> None:
        self.copies: dict[str, int] = {}  # how many each list has
        self.by_name: dict[str, Part] = {}
        self.order = 0
        for name, models in given.items():
            if not isinstance(name, str) or not re.fullmatch(NAME, name):
                raise PbmorError(f"{name!r:.80} cannot name a part: use letters, digits and _, starting with a letter")
            if isinstance(models, list):
                self.copies[name] = len(models)
                for number, system in enumerate(models):
                    self._add(f"{name}[{number}]", system)
            else:
                self._add(name, models)

    def named(self, name: str) -> Part:
        """Return the part, or raise an error that says which there are."""
        if name in self.by_name:
            return self.by_name[name]
        stem = name.partition("[")[0]
        if stem in self.copies:
            last = self.copies[stem] - 1
            raise PbmorError(f"there is no '{name}': the copies are {stem}[0] to {stem}[{last}], and all are {stem}[:]")
        raise PbmorError(f"unknown part '{name}'; {suggestion(stem, {one.partition('[')[0] for one in self.by_name})}")

    def ports(self, kind: str) -> list[Port]:
        """Return the inputs, the outputs or the parameters of all parts."""
        return [port for part in self.by_name.values() for port in part.ports(kind)]

    def _add(self, name: str, system: System) -> None:
        if system.B.loads:
            raise PbmorError(f"the part {name} has a source term with no affine form: reduce it first")
        self.by_name[name] = Part(name, system, first_state=self.order)
        self.order += system.order
        if len(self.by_name) > MAX_PARTS or self.order > MAX_ORDER:
            raise PbmorError(f"a connection takes up to {MAX_PARTS:,} parts, with {MAX_ORDER:,} states in all")


def symbol_for(kind: str, name: str) -> str:
    """Return what stands in a tree for a signal of that kind. No name in a user's text holds a space."""
    return f"{kind} {name}"


def kind_and_name(symbol: str) -> tuple[str, str]:
    """Return what `symbol_for` was given."""
    kind, _, name = symbol.partition(" ")
    return kind, name


def as_word(name: str) -> str:
    """Return a port's name as an expression can spell it, as cell_0 for "cell 0"."""
    return re.sub(r"\W+", "_", name).strip("_")


def _labels(system: System, kind: str) -> Sequence[str]:
    if kind == PARAMETER:
        return list(system.parameters)
    return input_labels(system) if kind == INPUT else output_labels(system)


@remembered
def _numbers(system: System, kind: str) -> dict[str, int]:
    """Return each port's number by all its spellings. A port's own name hides any other's spelling."""
    labels = _labels(system, kind)
    names = [name_and_unit(label)[0] for label in labels]
    letter = {INPUT: "u", OUTPUT: "y"}.get(kind)
    numbered = [f"{letter}{number}" for number in range(1, len(names) + 1)] if letter else []
    spellings = (numbered, map(as_word, names), labels, names)
    return {spelling: number for each in spellings for number, spelling in enumerate(each)}
