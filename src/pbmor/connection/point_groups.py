"""Collect the expressions that act on points. Those that differ only in what they read become one, with more points."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from pbmor.connection.entries import Entries
from pbmor.connection.summands import readings_in
from pbmor.expressions.coefficient import Coefficient
from pbmor.expressions.syntax import CONSTANTS, Tree, substituted

Note = TypeVar("Note")


class Reader(NamedTuple):
    """The matrix that gives an argument from the state, with a row for each point."""

    name: str  # which the argument gets, as far as that is free
    entries: Entries


class Group(NamedTuple, Generic[Note]):
    """One expression with all its points."""

    expression: Coefficient
    arguments: tuple[str, ...]
    readers: sp.csr_array  # (arguments * points, order)
    points: int
    members: list[tuple[int, Note]]  # the first point of each, and its note


@dataclass
class _Members(Generic[Note]):
    names: list[str]
    points: int = 0
    readers: list[list[Entries]] = field(default_factory=list)
    notes: list[tuple[int, Note]] = field(default_factory=list)


class PointGroups(Generic[Note]):
    """With each expression comes a note, such as where a law acts."""

    def __init__(self) -> None:
        self._members: dict[Tree, _Members[Note]] = {}

    def __len__(self) -> int:
        return len(self._members)

    def add(self, tree: Tree, readers: Mapping[str, Reader], points: int, note: Note) -> None:
        """Add an expression, with the reader of each of its readings."""
        readings = readings_in(tree)
        numbered = substituted(tree, {name: f"#{k}" for k, name in enumerate(readings)})
        members = self._members.setdefault(numbered, _Members([readers[name].name for name in readings]))
        members.readers.append([readers[name].entries.moved(rows=members.points) for name in readings])
        members.notes.append((members.points, note))
        members.points += points

    def groups(self, order: int, scalars: Collection[str]) -> Iterator[Group[Note]]:
        """Yield each expression. Its arguments' names differ from the scalars'."""
        for numbered, members in self._members.items():
            arguments = _free_names(members.names, {*scalars, *CONSTANTS})
            tree = substituted(numbered, {f"#{k}": name for k, name in enumerate(arguments)})
            each = [Entries.joined(one).matrix((members.points, order)) for one in zip(*members.readers, strict=True)]
            readers = sp.vstack([sp.csr_array((0, order)), *each], format="csr")
            yield Group(Coefficient.of_tree(tree), arguments, readers, members.points, members.notes)


def at_each_point(row: Reader, points: int) -> Reader:
    """Return the reader that gives the same at so many points."""
    ones = Entries(np.arange(points), np.zeros(points, dtype=int), np.ones(points))
    return row._replace(entries=ones.times_row(row.entries))


def _free_names(wanted: list[str], taken: set[str]) -> tuple[str, ...]:
    names = []
    for name in wanted:
        stem = name if name[:1].isalpha() else f"x{name}"
        candidates = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
        names.append(next(one for one in candidates if one not in taken and one not in names))
    return tuple(names)
