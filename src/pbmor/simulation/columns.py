"""Which column of a table, a dict or a CSV file drives which input."""

import re
from collections.abc import Sequence

from pbmor.errors import PbmorError, suggestion, warn
from pbmor.system.names import name_and_unit, readings

_NUMBERED = re.compile("[uU]_?([0-9]+)")


def columns_by_input(labels: Sequence[str | None], names: Sequence[str] | None) -> list[int]:
    """For each input, its column. `names` are the model's, and a label of None stands for an expression.

    A column with an input's name, or called u2, is that input. The others fill the gaps in their own order, or are
    left out if there is no gap.
    """
    if all(label and re.fullmatch("[0-9]+", label) for label in labels):
        return sorted(range(len(labels)), key=lambda k: int(labels[k] or 0))
    inputs = _by_name(labels, names or ())
    if not names or len(inputs) < len(names):
        inputs = _by_number(labels) | inputs
    column_of = {j: k for k, j in inputs.items()}
    count = len(names) if names and column_of.keys() == set(range(len(names))) and all(labels) else len(labels)
    if len(column_of) < len(inputs):
        raise PbmorError(f"the columns {_listed(labels)} name one input twice")
    if max(column_of, default=-1) >= count:
        missing = min(set(range(count)) - column_of.keys())
        name = names[missing] if names and missing < len(names) else f"u{missing + 1}"
        raise PbmorError(f"the columns {_listed(labels)} skip an input: there are no numbers for '{name}'")
    others = (k for k in range(len(labels)) if k not in inputs)
    order = [column_of[j] if j in column_of else next(others) for j in range(count)]
    for k, name in zip(order, names or (), strict=False):
        if k not in inputs and labels[k] and count == len(names or ()):
            hint = suggestion(labels[k], [name_and_unit(one)[0] for one in names or ()])
            warn(f"the column '{labels[k]}' names no input, and is taken for '{name}' by its place; {hint}")
    return order


def column_named(label: str, names: Sequence[str], kind: str = "input") -> int | None:
    """From a heading such as "fan", "Fan (m/s)" or "fan_m_s". Another unit than the name's is an error."""
    known = list(map(name_and_unit, names))
    for name, unit in readings(label):
        found = [j for j, (own, _) in enumerate(known) if own == name]
        found = found or [j for j, (own, _) in enumerate(known) if own.lower() == name.lower()]
        if len(found) == 1:
            own_unit = known[found[0]][1]
            if unit and own_unit and unit.replace(" ", "") != own_unit.replace(" ", ""):
                raise PbmorError(f"the column '{label}' is not in the {kind}'s unit: convert it, and write {own_unit}")
            return found[0]
    found = [j for j, name in enumerate(names) if _words(name) == _words(label)]
    return found[0] if len(found) == 1 else None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def _by_name(labels: Sequence[str | None], names: Sequence[str]) -> dict[int, int]:
    return {k: j for k, label in enumerate(labels) if label and (j := column_named(label, names)) is not None}


def _by_number(labels: Sequence[str | None]) -> dict[int, int]:
    numbers = {k: int(match[1]) for k, label in enumerate(labels) if (match := _NUMBERED.fullmatch(label or ""))}
    first = 0 if 0 in numbers.values() else 1
    return {k: number - first for k, number in numbers.items()}


def _listed(labels: Sequence[str | None]) -> str:
    return f"{', '.join(filter(None, labels)):.80}"
