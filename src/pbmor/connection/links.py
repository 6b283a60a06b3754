"""Read the text of links and outputs. In the resulting trees, each port stands as its symbol."""

import math
import numbers
import re
from collections.abc import Collection, Iterator, Mapping

from pbmor.checks import real_numbers
from pbmor.connection.parts import INPUT, OUTPUT, PARAMETER, Parts, Port
from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.syntax import NAME, Tree, folded, names_in, parse, parts_of, substituted, tables_of

_LONGEST = 200_000  # characters of an expression, which may list thousands of parts
_PORT = rf"(?P<stem>{NAME})(?:\[(?P<index>[^\[\]]*)\])?\."
_KEY = re.compile(rf"{_PORT}(?P<port>.+)")
_REFERENCE = re.compile(rf"{_PORT}(?P<port>\w+(?:\[[0-9]+\])?)")
_NAME_OR_REFERENCE = rf"{NAME}(?:(?:\[[^\[\]]*\])?\.\w+(?:\[[0-9]+\])?)?"
_SLICE = re.compile(r" *(?P<start>-?[0-9]+)? *: *(?P<stop>-?[0-9]+)? *")
_OF_COPIES = re.compile(rf"(?<![\w.])(?P<function>max|min|sum|mean) *\( *{NAME}\[[-0-9 ]*:[-0-9 ]*\]\.\w+ *\)")
_COUNTED = re.compile(rf" *(?P<counter>{NAME}) *(?P<step>[-+] *[0-9]+)? *")


class _NoSuchCopyError(PbmorError):
    """A link for each copy has reached beyond the first or the last."""


class LinkReader:
    """The scope holds the names that need no part: the inputs, the parameters and the outputs of the connection."""

    def __init__(self, parts: Parts, scope: Collection[str]) -> None:
        self.parts = parts
        self.scope = scope
        self.ports: dict[str, Port] = {}  # by their symbols, those that have been named
        self.shared: dict[str, Tree] = {}  # likewise, the signals that stand for all copies
        self._shared_names: dict[str, str] = {}  # what stands in the text for each of those
        self._symbols: dict[str, str] = {}  # by those names

    def links(self, given: Mapping[str, object]) -> dict[Port, Tree]:
        """Return the tree for each port that a link sets. A link for a single copy overrides the one for each."""
        single: dict[Port, Tree] = {}
        for_each: dict[Port, Tree] = {}
        for key, value in given.items():
            try:
                match = _KEY.fullmatch(key.strip()) if isinstance(key, str) else None
                if not match:
                    raise PbmorError("a link's key is PART.INPUT or PART.PARAMETER")
                is_for_each = bool(_COUNTED.fullmatch(match["index"] or "") or _SLICE.fullmatch(match["index"] or ""))
                found = for_each if is_for_each else single
                for port, tree in self._set_by(match, value):
                    if port in found:
                        raise PbmorError(f"another link sets {port} too")
                    found[port] = tree
            except PbmorError as error:
                raise PbmorError(f"the link {key!r:.80}: {error}") from None
        return for_each | single

    def tree(self, value: object) -> Tree:
        """Return the tree for a number or an expression."""
        return self._resolved(self._parsed(value, counter=None), {})

    def listed_ports(self, value: object) -> list[Port] | None:
        """Return the ports if the value is nothing but several copies' outputs, as cell[:].T is."""
        match = _REFERENCE.fullmatch(value.strip()) if isinstance(value, str) else None
        if not match or not _SLICE.fullmatch(match["index"] or ""):
            return None
        return [self._port(f"{match['stem']}[{k}].{match['port']}", {}) for k in self._copies(match)]

    def _set_by(self, key: re.Match[str], value: object) -> Iterator[tuple[Port, Tree]]:
        counted = _COUNTED.fullmatch(key["index"] or "")
        if counted and counted["step"]:
            raise PbmorError(f"count the copies plainly in the key, as in {key['stem']}[{counted['counter']}]")
        counter = counted["counter"] if counted else None
        template = self._parsed(value, counter)
        if not (counted or _SLICE.fullmatch(key["index"] or "")):
            part = self.parts.named(self._part_name(key, {}))
            yield part.port(key["port"].strip(), INPUT, PARAMETER), self._resolved(template, {})
            return
        for k in self._copies(key):
            port = self.parts.named(f"{key['stem']}[{k}]").port(key["port"].strip(), INPUT, PARAMETER)
            try:
                yield port, self._resolved(template, {counter: k} if counter else {})
            except _NoSuchCopyError:  # as the first has no predecessor. That copy needs a link of its own
                continue

    def _parsed(self, value: object, counter: str | None) -> Tree:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return _finite(float(real_numbers(value, "a link")))
        if not isinstance(value, str):
            raise PbmorError(f"expected a number or an expression as text, not {value!r:.80}")
        text = _REFERENCE.sub(self._spelt_out, _OF_COPIES.sub(self._shared, value))
        return parse(text, _Names(self.scope, counter), _NAME_OR_REFERENCE, _LONGEST)

    def _shared(self, call: re.Match[str]) -> str:
        """Return a name for mean(cell[:].T). Else a link for each copy would repeat all copies."""
        if call[0] not in self._shared_names:
            symbol = f"shared {call[0]}"
            text = _REFERENCE.sub(self._spelt_out, call[0])
            self.shared[symbol] = self._resolved(parse(text, _Names((), None), _NAME_OR_REFERENCE, _LONGEST), {})
            self._shared_names[call[0]] = f"shared{len(self.shared)}.{call['function']}"
            self._symbols[self._shared_names[call[0]]] = symbol
        return self._shared_names[call[0]]

    def _spelt_out(self, reference: re.Match[str]) -> str:
        """Return cell[0].T, cell[1].T, ... for cell[:].T."""
        if not _SLICE.fullmatch(reference["index"] or ""):
            return reference[0]
        each = [f"{reference['stem']}[{k}].{reference['port']}" for k in self._copies(reference)]
        return ", ".join(each)

    def _copies(self, reference: re.Match[str]) -> range:
        stem = reference["stem"]
        if stem not in self.parts.copies:
            raise PbmorError(f"{self.parts.named(stem).name} is a single part, and has no copies to choose from")
        ends = _SLICE.fullmatch(reference["index"])
        chosen = slice(*(int(end) if end else None for end in ends.groups())) if ends else slice(None)
        copies = range(self.parts.copies[stem])[chosen]
        if not copies:
            raise PbmorError(f"{stem}[{reference['index']}] holds none of the {self.parts.copies[stem]} copies")
        return copies

    def _resolved(self, template: Tree, counters: Mapping[str, int]) -> Tree:
        meanings: dict[str, Tree] = {name: float(k) for name, k in counters.items() if name not in self.scope}
        for name in sorted(name for name in names_in(template) if "." in name):
            meanings[name] = self._symbols.get(name) or self._port(name, counters).symbol
        return _finite(folded(substituted(template, meanings)))

    def _port(self, text: str, counters: Mapping[str, int]) -> Port:
        reference = _REFERENCE.fullmatch(text)
        assert reference is not None
        port = self.parts.named(self._part_name(reference, counters)).port(reference["port"], OUTPUT, INPUT)
        self.ports[port.symbol] = port
        return port

    def _part_name(self, reference: re.Match[str], counters: Mapping[str, int]) -> str:
        stem = reference["stem"]
        index = reference["index"]
        count = self.parts.copies.get(stem, 0)
        if index is None:
            return stem
        if re.fullmatch(" *-?[0-9]{1,9} *", index):
            return f"{stem}[{int(index) + count if -count <= int(index) < 0 else int(index)}]"
        counted = _COUNTED.fullmatch(index)
        if not counted or counted["counter"] not in counters:
            hint = suggestion(index, counters) if counters else "a counter needs a key such as cell[k].INPUT"
            raise PbmorError(f"in {stem}[{index}], expected a number, a colon, or a counter plus a number; {hint}")
        k = counters[counted["counter"]] + int((counted["step"] or "0").replace(" ", ""))
        if count and not 0 <= k < count:
            raise _NoSuchCopyError
        return f"{stem}[{k}]"


def _finite(tree: Tree) -> Tree:
    constants = [one for part in parts_of(("+", tree)) for one in part[1:] if isinstance(one, float)]
    if not all(map(math.isfinite, constants)) or any(part[::2] == ("/", 0.0) for part in parts_of(tree)):
        raise PbmorError("a constant in it is not finite, or it divides by zero")
    return tree


class _Names(Collection[str]):
    """The names of a scope, any counter, and whatever looks like a port, which is looked up later."""

    def __init__(self, scope: Collection[str], counter: str | None) -> None:
        self.scope = scope
        self.counter = counter
        self.tables = tables_of(scope)

    def __contains__(self, name: object) -> bool:
        return name in self.scope or name == self.counter or "." in str(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.scope)

    def __len__(self) -> int:
        return len(self.scope)
