"""Tables of one variable, such as a conductivity over the temperature. In a tree, a table is its own operation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


class Segments(NamedTuple):
    """A table's lines, with one before its first point and one after its last. Each array has an entry for each."""

    ends: np.ndarray  # a line holds below its end. The last one's is NaN, which no number reaches
    anchors: np.ndarray
    heights: np.ndarray  # at the anchors
    slopes: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A function that is linear between its points and holds its ends. It unpacks into its points and its values.

    A staircase, as a table's slope is, has one more value than points, and is constant between them.
    """

    name: str
    points: np.ndarray  # ascending
    values: np.ndarray
    is_fixed: bool = False  # as a connection's are, whose matrices may hold some of their values

    def __call__(self, x: Any) -> Any:
        if not self.is_staircase:
            return np.interp(x, self.points, self.values)
        return np.where(np.isnan(x), x, self.values[np.searchsorted(self._edges, x, side="right")])

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.points, self.values))

    def __repr__(self) -> str:
        return f"<table {self.name} of {len(self.points)} points>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @property
    def is_staircase(self) -> bool:
        """Whether it is constant between its points."""
        return len(self.values) > len(self.points)

    @cached_property
    def slope(self) -> "Table":
        """Its derivative. At a point that is the slope after it, and at the last point the slope before it."""
        return Table(f"{self.name}'", self.points, np.pad(np.diff(self.values) / np.diff(self.points), 1))

    @cached_property
    def rise(self) -> "Table":
        """The sum of all that it has risen since its first point. The table is its `rise` less its `fall`."""
        rises = np.maximum(np.diff(self.values), 0)
        return Table(f"rise of {self.name}", self.points, np.cumsum([self.values[0], *rises]))

    @cached_property
    def fall(self) -> "Table":
        """The sum of all that it has fallen."""
        return Table(f"fall of {self.name}", self.points, self.rise.values - self.values)

    @cached_property
    def bend(self) -> "Table":
        """The sum of the sizes of all changes of its slope so far."""
        return Table(f"bend of {self.name}", self.points, np.cumsum([0, *np.abs(np.diff(self.slope.values))]))

    @cached_property
    def segments(self) -> Segments:
        """The form in which compiled code evaluates it."""
        return Segments(
            ends=np.append(self._edges, np.nan),
            anchors=np.r_[self.points[0], self.points],
            heights=self.values if self.is_staircase else np.r_[self.values[0], self.values],
            slopes=np.zeros(len(self.values)) if self.is_staircase else self.slope.values,
        )

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.append(self.points[:-1], np.nextafter(self.points[-1], np.inf))

    @cached_property
    def _content(self) -> tuple[str, bytes, bytes]:
        return self.name, self.points.tobytes(), self.values.tobytes()
