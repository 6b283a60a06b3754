"""Find the jumps, kinks, zeros and extrema of an expression in t, however close together they lie.

However short a pulse is, one of the parts it is built from has a zero or an extremum at it. So the parts are scanned
innermost first, on one grid, and each adds its own features to the grid that the next is scanned on.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.expressions.syntax import Operation, Tree, evaluate
from pbmor.expressions.tables import Table

_FIRST_CELLS = 4096
_MOST_POINTS = 1_000_000  # of the grid
_MOST_PER_GIVEN = 30  # for each point of a grid that is given
_POINTS_PER_PIECE = 4  # that a scan takes, roughly
_TIGHT = 1e-15  # of the time: a bracket this narrow has located its feature
_BESIDE = 1e-12  # likewise: how far from a feature its neighbouring probes lie
_SLOPE_WIDTH = 1e-8  # of the span, for a difference quotient
# Few brackets are cut into many parts at once, since each evaluation has a large fixed cost.
_FEW_BRACKETS = 100
_PARTS_WHEN_FEW = 32
_MONOTONIC = ("exp", "log", "sqrt", "tanh", "sinh", "asin", "acos", "atan")

Variables = Callable[[np.ndarray], Mapping[str, np.ndarray]]  # from times to their values by name
_Label = Callable[[np.ndarray], np.ndarray]  # a piecewise constant function of t


class Features(NamedTuple):
    breaks: np.ndarray  # jumps and kinks
    probes: np.ndarray  # times at which any approximation must be checked


class CrowdedError(Exception):
    """A span holds too many pieces to look into at once."""

    def __init__(self, count: float) -> None:
        self.count = count  # of its pieces, at least


def features(
    tree: Tree, start: float, stop: float, variables: Variables | None = None, grid: ArrayLike = ()
) -> Features:
    """The expression may name other `variables` than t. A further grid must then resolve those."""
    is_straight = not isinstance(tree, tuple)  # a number, or t itself
    first_grid = np.union1d(np.linspace(start, stop, 3 if is_straight else _FIRST_CELLS + 1), grid)
    scan = _Scan(first_grid, functools.partial(values_of, variables=variables))
    parts = list(dict.fromkeys(_parts(tree)))
    # This comes first, since it shows at little cost whether the span is crowded.
    for part in parts:
        scan.resolve_periods(part)
    for part in parts:
        scan.resolve_periods(part)
        switch = _switch(part)
        if switch is not None:
            scan.add_breaks(switch)
        else:
            scan.add_zeros_and_extrema(part)
    # A feature may sit exactly on the edge of a piece, where probes do not count: look just beside it too.
    found = np.concatenate([[start], *scan.found, [stop]])
    beside = np.add.outer(found, [-_BESIDE * stop, _BESIDE * stop]).ravel()
    return Features(breaks=np.concatenate(scan.breaks), probes=np.r_[scan.grid, beside])


def values_of(tree: Tree, t: np.ndarray, variables: Variables | None = None) -> np.ndarray:
    return np.zeros_like(t) + evaluate(tree, variables(t) if variables else {"t": t})


class _Scan:
    def __init__(self, grid: np.ndarray, values_of: Callable[[Tree, np.ndarray], np.ndarray]) -> None:
        self.values_of = values_of
        self.grid = grid
        self.most_points = max(_MOST_POINTS, _MOST_PER_GIVEN * len(grid))
        self.tight = _TIGHT * grid[-1]
        self.slope_width = max(_SLOPE_WIDTH * (grid[-1] - grid[0]), _BESIDE * grid[-1])
        self.breaks = [np.empty(0)]
        self.found: list[np.ndarray] = []

    def resolve_periods(self, part: Operation) -> None:
        """Cut the cells until no period of a wave or a staircase hides between two points."""
        match part:
            case ("sin" | "cos" | "tan", phase):
                cells_per_unit = 1
                pieces_per_unit = 1 / (2 * np.pi)
            case ("floor", phase):
                cells_per_unit = 1
                pieces_per_unit = 1
            case ("mod", dividend, divisor):
                phase = ("/", dividend, divisor)
                cells_per_unit = 2
                pieces_per_unit = 1
            case _:
                return
        changes = np.nan_to_num(np.abs(np.diff(self.values_of(phase, self.grid))), posinf=0)
        changes[np.diff(self.grid) <= self.tight] = 0
        cuts = np.maximum(np.ceil(cells_per_unit * changes), 1)
        if cuts.sum() > self.most_points:
            raise CrowdedError(pieces_per_unit * changes.sum())
        self.grid = np.interp(np.arange(cuts.sum() + 1), np.r_[0, np.cumsum(cuts)], self.grid)

    def add_breaks(self, switch: Tree) -> None:
        """A cell may hold several changes, so repeat until every cell with a change is tight."""
        label = functools.partial(self.values_of, switch)
        while (changes := self._add_changes(label)).size:
            self.breaks.append(changes)
        self.breaks.append(self.grid[1:][np.diff(label(self.grid)) != 0])

    def add_zeros_and_extrema(self, part: Operation) -> None:
        operation, *operands = part
        has_own_zeros = operation not in ("*", "/", "exp")
        if has_own_zeros:
            self._add_changes(functools.partial(self.values_of, ("sign", part)))
        only_shifts_or_scales = operation in ("+", "-", "*", "/") and any(isinstance(x, float) for x in operands)
        if not (only_shifts_or_scales or operation in _MONOTONIC):
            # The slope is taken inside each cell, or every corner of a sampled input would be sought anew.
            self._add_changes(functools.partial(self._slope_sign, part), margin=self.slope_width)

    def _slope_sign(self, tree: Tree, t: np.ndarray) -> np.ndarray:
        return np.sign(self.values_of(tree, t + self.slope_width) - self.values_of(tree, t - self.slope_width))

    def _add_changes(self, label: _Label, margin: float = 0.0) -> np.ndarray:
        """Bracket one change in each cell that is not yet tight. Returns the times just after those changes."""
        before, after = _bracketed(label, self.grid[:-1] + margin, self.grid[1:] - margin, self.tight)
        if after.size:
            self.found.append(after)
            self.grid = np.union1d(self.grid, np.r_[before, after])
        if len(self.grid) > self.most_points:
            raise CrowdedError(len(self.grid) / _POINTS_PER_PIECE)
        return after


def _bracketed(label: _Label, starts: np.ndarray, stops: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times just before and just after a change of the label, for each cell that has one.

    All those cells are cut into parts at once, and the first part in which the label changes is kept.
    """
    labels = label(starts)
    cells = np.flatnonzero((np.abs(label(stops) - labels) > 0) & (stops - starts > width))
    before = starts[cells]
    after = stops[cells]
    labels = labels[cells]
    parts = _PARTS_WHEN_FEW if cells.size < _FEW_BRACKETS else 2
    shares = np.linspace(0, 1, parts + 1)[1:-1, None]
    each = np.arange(cells.size)
    while cells.size and (after - before).max() > width:
        cuts = np.vstack([before, before + shares * (after - before), after])  # (parts + 1, cells)
        unchanged = np.logical_and.accumulate(label(cuts[1:-1]) == labels).sum(axis=0)
        before = cuts[unchanged, each]
        after = cuts[unchanged + 1, each]
    return before, after


def _parts(tree: Tree) -> list[Operation]:
    """Every operation, after those that it is applied to."""
    if not isinstance(tree, tuple):
        return []
    return [*(part for operand in tree[1:] for part in _parts(operand)), tree]


def _switch(part: Operation) -> Tree | None:
    """A piecewise constant expression that changes wherever this operation jumps or has a kink."""
    match part:
        case ("step" | "sign" | "abs", x):
            return ("step", x)
        case ("min" | "max", x, y):
            return ("step", ("-", x, y))
        case ("floor", _):
            return part
        case (Table() as table, x):
            return part if table.is_staircase else (table.bend, x)
        case ("mod", x, y):
            # The number of whole periods, taken from mod itself so that it jumps exactly where mod does.
            return ("floor", ("/", ("-", ("+", x, ("*", 0.5, y)), part), y))
    return None
