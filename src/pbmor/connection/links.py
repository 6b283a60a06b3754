"""Read the text of links and outputs. In the resulting trees, each port stands as its symbol."""

import functools
import math
import numbers
import re
from collections.abc import Collection, Iterator, Mapping

from pbmor.checks import real_numbers
from pbmor.connection.parts import INPUT, OUTPUT, PARAMETER, Parts, Port, symbol_for
from pbmor.connection.slices import with_calls_rewritten
from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.syntax import NAME, Tree, folded, names_in, parse, parts_of, substituted, tables_of

_LONGEST = 500_000  # characters of an expression, which may list thousands of parts
_PORT = rf"(?P<stem>{NAME})(?:\[(?P<index>[^\[\]]*)\])?\."
_KEY = re.compile(rf"{_PORT}(?P<port>.+)")
_REFERENCE = re.compile(rf"{_PORT}(?P<port>\w+(?:\[[0-9]+\])?)")
_NAME_OR_REFERENCE = rf"{NAME}(?:(?:\[[^\[\]]*\])?\.\w+(?:\[[0-9]+\])?)?"
_SLICE = re.compile(r" *(?P<start>-?[0-9]+)? *: *(?P<stop>-?[0-9]+)? *")
_COUNTED = re.compile(rf" *(?P<counter>{NAME}) *(?P<step>[-+] *[0-9]+)? *")
_ONLY_SINGLES_OVERRIDE = ", and only the link for a single copy overrides another"


class _NoSuchCopyError(PbmorError):
    """A link for each copy has reached beyond the first or the last."""


class LinkReader:
    """The scope holds the names that need no part: the inputs, the parameters and the outputs of the connection."""

    def __init__(self, parts: Parts, scope: Collection[str]) -> None:
        self.parts = parts
        self.scope = scope
        self.ports: dict[str, Port] = {}  # by their symbols, those that have been named
        self.shared: dict[str, Tree] = {}  # likewise, the signals that stand for all copies
        self.means: set[str] = set()  # the symbols of those that are means
        self._symbols: dict[str, str] = {}  # of those, by the names that stand for them in the text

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
                        raise PbmorError(f"another link sets {port} too" + _ONLY_SINGLES_OVERRIDE * is_for_each)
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
        text = with_calls_rewritten(value, functools.partial(self._call, counter=counter))
        template = self._of_text(text, counter)
        if counter in self.scope and counter in names_in(template):
            raise PbmorError(f"'{counter}' counts the copies, and means something else too: count by another name")
        return template

    def _of_text(self, text: str, counter: str | None) -> Tree:
        tree = parse(text, _Names(self.scope, counter), _NAME_OR_REFERENCE, _LONGEST)
        for reference in _slices_in(text)[:1]:
            raise PbmorError(f"{reference[0]} stands for several signals: put it into max, min, sum or mean")
        return tree

    def _call(self, function: str, arguments: list[str], counter: str | None) -> str:
        """Return the text for a call such as mean(cell[:].T), with its slices spelt out.

        That is a name, if the call is the same for all copies. Else a link for each copy would repeat all copies.
        """
        call = f"{function}({','.join(arguments)})"
        if not _slices_in(call):
            if len(arguments) == 1:
                raise PbmorError(f"{function} has only one value here: a slice ends at its innermost such call")
            return call
        spelt_out = f"{function}({','.join(one for argument in arguments for one in self._for_each_copy(argument))})"
        if counter and re.search(rf"(?<![\w.]){counter}\b", call):
            return spelt_out
        symbol = symbol_for("shared", call)
        if symbol not in self.shared:
            self.shared[symbol] = self._resolved(self._of_text(spelt_out, counter=None), {})
            self.means |= {symbol} if function.lower() == "mean" else set()
        name = f"shared{list(self.shared).index(symbol)}.{function}"
        self._symbols[name] = symbol
        return name

    def _for_each_copy(self, argument: str) -> list[str]:
        """Return cell[0].I**2, cell[1].I**2, ... for cell[:].I**2. Several slices advance together."""
        copies = {reference[0]: self._copies(reference) for reference in _slices_in(argument)}
        counts = sorted({len(one) for one in copies.values()}) or [1]
        if len(counts) > 1:
            raise PbmorError(f"the slices in {argument.strip()!r:.80} hold {counts[0]} and {counts[1]} copies")
        if counts[0] * len(argument) > _LONGEST:
            raise PbmorError(f"spelt out for each copy, it has more than {_LONGEST:,} characters")

        def spelt_out(place: int, reference: re.Match[str]) -> str:
            if reference[0] not in copies:
                return reference[0]
            return f"{reference['stem']}[{copies[reference[0]][place]}].{reference['port']}"

        return [_REFERENCE.sub(functools.partial(spelt_out, place), argument) for place in range(counts[0])]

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
        meanings: dict[str, Tree] = {name: float(k) for name, k in counters.items()}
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


def _slices_in(text: str) -> list[re.Match[str]]:
    return [reference for reference in _REFERENCE.finditer(text) if _SLICE.fullmatch(reference["index"] or "")]


def _finite(tree: Tree) -> Tree:
    leaves = [tree, *(operand for part in parts_of(tree) for operand in part[1:])]
    divisors = [part[2] for part in parts_of(tree) if part[0] == "/"]
    if 0.0 in divisors or not all(math.isfinite(one) for one in leaves if isinstance(one, float)):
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
