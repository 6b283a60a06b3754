"""The tables that a user declares, as in {"k_steel": (temperatures, values)}."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbmor.checks import is_labelled, real_numbers
from pbmor.errors import PbmorError
from pbmor.expressions.syntax import NAME, is_built_in
from pbmor.expressions.tables import Table

MAX_POINTS = 100_000


def checked_tables(given: object) -> dict[str, Table]:
    """Return the tables by their names."""
    if not isinstance(given, Mapping | None):
        raise PbmorError("tables must map each name to its points and values, as in {'k': ([0, 100], [50, 45])}")
    tables = {}
    for name, entry in (given or {}).items():
        if not isinstance(name, str) or not re.fullmatch(NAME, name):
            raise PbmorError(f"{name!r:.80} cannot name a table: use letters, digits and _, starting with a letter")
        if is_built_in(name):
            raise PbmorError(f"'{name}' is a built-in function, and cannot name a table")
        try:
            tables[name] = entry if isinstance(entry, Table) and entry.name == name else checked_table(name, entry)
        except PbmorError as error:
            raise PbmorError(f"the table '{name}': {error}") from None
    return tables


def swapped_tables(present: Mapping[str, Table], given: object) -> dict[str, Table]:
    """Return the present tables, with those that are given in place of their namesakes."""
    tables = checked_tables(given)
    for name in tables.keys() & present.keys():
        if present[name].is_fixed and tables[name] != present[name]:
            raise PbmorError(f"a connection's matrices may hold values of its table '{name}': connect the parts again")
    return {**present, **tables}


def checked_table(name: str, given: Any, lines: np.ndarray | None = None) -> Table:
    """Return the table for a pair of columns, or a Series. An error names the line of a file, if those are given."""
    points, values = _columns(given)
    if points.ndim != 1 or points.shape != values.shape:
        raise PbmorError(f"it needs one value for each point, but their shapes are {points.shape} and {values.shape}")
    if not 2 <= len(points) <= MAX_POINTS:
        raise PbmorError(f"it has {len(points):,} point(s), but needs from 2 to {MAX_POINTS:,}")

    def place(row: int) -> str:
        return f"point {row + 1}" if lines is None else f"line {lines[row]}"

    for row in np.flatnonzero(~np.isfinite(points) | ~np.isfinite(values))[:1]:
        raise PbmorError(f"{place(row)} holds a NaN or an infinity")
    for row in 1 + np.flatnonzero(points[1:] <= points[:-1])[:1]:
        raise PbmorError(f"its points must ascend, but at {place(row)}, {points[row]:g} follows {points[row - 1]:g}")
    table = Table(name, points, values)
    with np.errstate(all="ignore"):
        if not np.isfinite([np.ptp(points), table.bend.values[-1]]).all():
            raise PbmorError("its slopes are too large to be computed")
    points.flags.writeable = False
    values.flags.writeable = False
    return table


def _columns(given: Any) -> tuple[np.ndarray, np.ndarray]:
    if is_labelled(given):
        given = (given.index, given) if given.ndim == 1 else [column for _, column in given.items()]
    try:
        points, values = None if isinstance(given, str | Mapping) else given  # type: ignore[misc]
    except (TypeError, ValueError):
        raise PbmorError(f"give it as a pair (points, values), not as {given!r:.80}") from None
    return real_numbers(points, "its points"), real_numbers(values, "its values")
