"""The names of inputs and outputs. Each may end in its unit, as in "power [W]"."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pbmor.errors import PbmorError

NamesLike = Sequence[str] | Mapping[str, str | None] | str  # a mapping gives each name's unit

_LONGEST = 60
_WITH_UNIT = re.compile(r"(?P<name>.*?\S)\s*\[(?P<unit>[^\[\]]*)\]")
_INDEXED = re.compile(r"(?P<stem>.*\S)\[ *[0-9]+( *, *[0-9]+)* *\]")  # T[1] is an entry of T, while "T [1]" has a unit
_WITH_ROUND_UNIT = re.compile(r"(?P<name>.*?\S)\s*\((?P<unit>[^()]*)\)")
_SYMBOL = "([GMkcmu\u00b5\u03bcn]?([smgWKVANJlL\u03a9]|Pa|Hz|bar|rad|mol|[oO]hm)|(\u00b0|deg)[CF]?|rpm|min|sec|h|1)"
_POWER = rf"{_SYMBOL}(\^?-?[1-4]|[\u00b2\u00b3])?"
UNIT = rf"{_POWER}([/*. \u00b7]+\(?{_POWER}\)?)*"  # K, W/m2, W/(m K)
_OVER_UNIT = re.compile(rf"(?P<name>[^/]*?[^/\s]) ?/ ?(?P<unit>{UNIT})")


def name_and_unit(label: str) -> tuple[str, str]:
    match = not _INDEXED.fullmatch(label.strip()) and _WITH_UNIT.fullmatch(label.strip())
    return (match["name"], match["unit"].strip()) if match else (label.strip(), "")


def bare_names(labels: Iterable[str] | None) -> tuple[str, ...]:
    """Return the names without their units."""
    return tuple(name_and_unit(label)[0] for label in labels or ())


def without_index(name: str) -> str:
    match = _INDEXED.fullmatch(name)
    return match["stem"] if match else name


def readings(heading: str) -> list[tuple[str, str]]:
    """A column's name and unit, the likelier first. Round brackets or a slash may bring a unit, or be in the name."""
    match = _WITH_ROUND_UNIT.fullmatch(heading.strip()) or _OVER_UNIT.fullmatch(heading.strip())
    return [name_and_unit(heading), *([(match["name"], match["unit"].strip())] if match else [])]


def default_names(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{k}" for k in range(1, count + 1))


def checked_names(given: NamesLike | None, count: int | None, key: str) -> tuple[str, ...] | None:
    """Without a count, there may be any number."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        given = [f"{name} [{unit}]" if unit else name for name, unit in given.items()]
    labels = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if isinstance(given, set | frozenset) or not all(isinstance(label, str) for label in labels):
        raise PbmorError(f"{key} must be a list of names, as in ['power [W]', 'fan'], not {given!r:.80}")
    if count is not None and len(labels) != count:
        raise PbmorError(f"{key} has {len(labels)} name(s), but the model has {count}")
    labels = [str(label).strip() for label in labels]
    seen = set()
    for label in labels:
        name = name_and_unit(label)[0]
        # A spreadsheet would take such a column heading for a formula.
        if not name or not label.isprintable() or len(label) > _LONGEST or name[0] in "=+-@":
            raise PbmorError(f"{key}: {label!r:.80} must be one line of 1 to {_LONGEST} characters, not first = + - @")
        if name == "t" or name.lower() in ("time", "time_s"):
            raise PbmorError(f"{key}: '{name}' is the name of the time")
        if name in seen:
            hint = f"; the brackets in '{label}' hold its unit" if label != name else ""
            raise PbmorError(f"{key}: '{name}' is given twice{hint}")
        seen.add(name)
    return tuple(labels)
