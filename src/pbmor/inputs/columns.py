"""Which column of a table, a dict or a CSV file drives which input, and which holds the time."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbmor.checks import is_labelled, is_time_label, real_numbers
from pbmor.clocks.choice import (
    LIKE_A_CLOCK,
    CoarseStampsError,
    clock_among,
    counts_rows,
    holds_stamps,
    likeliest_clock,
    warn_of_counter,
)
from pbmor.errors import PbmorError, suggestion, warn
from pbmor.system.ports.names import bare_names, name_and_unit, readings, without_index

NUMBERED_INPUT = re.compile("[uU]_?([0-9]+)")

Columns = list[tuple[object, Any]]  # of a dict or a DataFrame, each with its label


def split_clock(columns: Columns, names: Sequence[str], wanted: int) -> tuple[Any, Columns]:
    """Return the times, or None, and the columns that may be signals. `wanted` says how many of those there should be.

    A column or an index of numbers that is called t or time comes first. Otherwise any dates, clock times or durations
    are the time, unless so many rows share one that they are a mere note.
    """
    own = set(bare_names(names))
    free = {k: str(label) for k, (label, _) in enumerate(columns) if name_and_unit(str(label))[0] not in own}
    stamped = {k: heading for k, heading in free.items() if holds_stamps(heading, columns[k][1])}
    called = [k for k, heading in free.items() if k not in stamped and is_time_label(heading)]
    if called:
        called = _without_counters(called, {k: columns[k] for k in free if k not in stamped}, has_stamps=bool(stamped))
    if not (called or stamped) and len(columns) > wanted:
        called = [k for k, heading in free.items() if heading == "T"]
    clock = None
    taken = []
    if len(called) == 1 and (len(columns) > wanted or np.ndim(columns[called[0]][1]) == 1):
        clock = columns[called[0]][1]
        taken = called
    elif stamped and not any(is_labelled(values) and is_time_label(values.index.name) for _, values in columns):
        likely = {k: heading for k, heading in free.items() if k not in stamped and LIKE_A_CLOCK.search(heading)}
        numbers = {heading: columns[k][1] for k, heading in likely.items() if _holds_numbers(columns[k][1])}
        with contextlib.suppress(CoarseStampsError):
            chosen, clock = clock_among(
                {heading: columns[k][1] for k, heading in stamped.items()},
                {heading: real_numbers(values, heading) for heading, values in numbers.items()},
                lambda row: f"row {row + 1}",
            )
            taken = [k for k, heading in likely.items() if heading == chosen]
    return clock, [column for k, column in enumerate(columns) if k not in (*taken, *stamped)]


def _without_counters(called: list[int], columns: dict[int, tuple[object, Any]], *, has_stamps: bool) -> list[int]:
    """A column such as "Time Step" is the time only if the table has no better one."""
    numbers = {k: np.asarray(values, dtype=float) for k, (_, values) in columns.items() if _holds_numbers(values)}
    headings = {k: str(label) for k, (label, _) in columns.items()}
    others = [k for k in called if k not in numbers or not counts_rows(headings[k], numbers[k])]
    if others or has_stamps:
        return others
    chosen = likeliest_clock({headings[k]: values for k, values in numbers.items()})
    if chosen is None:
        warn_of_counter(headings[called[0]])
    return [k for k in numbers if headings[k] == chosen] or called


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
            hint = suggestion(labels[k], bare_names(names))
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
    if not found and sum(without_index(own) == without_index(label) for own, _ in known) == 1:
        # The 1 in eta[1] may be a unit.
        found = [j for j, (own, _) in enumerate(known) if own.removesuffix("[1]") == label.removesuffix("[1]")]
    return found[0] if len(found) == 1 else None


def _words(text: str) -> list[str]:
    """Primes and a closing sign tell names apart, as in x' or V+."""
    return re.findall(r"[^\W_]+|['\"\u2032\u2033]|[-+*]$", text)


def _holds_numbers(column: Any) -> bool:
    if isinstance(column, list):
        return bool(column) and all(isinstance(entry, int | float) for entry in column)
    return getattr(getattr(column, "dtype", None), "kind", "O") in "fiu" and np.ndim(column) == 1


def _by_name(labels: Sequence[str | None], names: Sequence[str]) -> dict[int, int]:
    return {k: j for k, label in enumerate(labels) if label and (j := column_named(label, names)) is not None}


def _by_number(labels: Sequence[str | None]) -> dict[int, int]:
    numbers = {k: int(match[1]) for k, label in enumerate(labels) if (match := NUMBERED_INPUT.fullmatch(label or ""))}
    first = 0 if 0 in numbers.values() else 1
    return {k: number - first for k, number in numbers.items()}


def _listed(labels: Sequence[str | None]) -> str:
    return f"{', '.join(filter(None, labels)):.80}"
