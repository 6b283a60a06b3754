"""Input signals: expressions in t, measured samples or functions, with the places where they need care."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.expressions.syntax import Tree, evaluate, parse

MAX_PIECES = 250_000
_GRID = 4096
_FUNCTION_GRID = 2**15
_MAX_PROBES = 8 * MAX_PIECES


class Signal(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    breaks: np.ndarray  # jumps and kinks
    probes: np.ndarray  # times at which any approximation must be checked


def signal(given: Any, horizon: float) -> Signal:
    if callable(given):
        return _from_function(given, horizon)
    if isinstance(given, str | int | float | np.number):
        return _from_tree(parse(str(given), ["t"]), horizon)
    try:
        times, values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise PbmorError("an input is an expression in t, a number, a function, or a pair (times, values)") from None
    return _from_samples(np.atleast_1d(times), np.atleast_1d(values), horizon)


def _from_samples(times: np.ndarray, values: np.ndarray, horizon: float) -> Signal:
    if times.ndim != 1 or not np.isfinite([times, values]).all() or (np.diff(times) < 0).any():
        raise PbmorError("measured samples must be finite, with ascending times")
    if times[0] > 0 or times[-1] < horizon * (1 - 1e-9):
        raise PbmorError(f"the samples cover t = {times[0]:g} to {times[-1]:g}, but 0 to {horizon:g} is needed")
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(times)
        straight = np.abs(np.diff(slopes)) <= 1e-13 * np.minimum(np.abs(slopes[1:]), np.abs(slopes[:-1]))
    return Signal(lambda t: np.interp(t, times, values), times[1:-1][~straight], np.empty(0))


def _from_function(function: Callable[[Any], Any], horizon: float) -> Signal:
    def one_at_a_time(t: np.ndarray) -> np.ndarray:
        values = np.array([np.ravel(function(float(moment))) for moment in t.ravel()])
        if values.shape != (t.size, 1) or values.dtype.kind not in "biuf":
            raise PbmorError("the function must return one real number")
        return values.reshape(t.shape).astype(float)

    def all_at_once(t: np.ndarray) -> np.ndarray:
        return np.asarray(function(t.ravel()), dtype=float).reshape(t.shape)

    few = horizon * np.linspace(0, 1, 7) ** 1.5
    expected = one_at_a_time(few)
    try:
        takes_arrays = np.allclose(all_at_once(few), expected, rtol=1e-12, atol=0)
    except (TypeError, ValueError, IndexError):
        takes_arrays = False
    on_arrays = all_at_once if takes_arrays else one_at_a_time
    return Signal(on_arrays, np.empty(0), np.linspace(0, horizon, _FUNCTION_GRID + 1))


def _from_tree(tree: Tree, horizon: float) -> Signal:
    """Scan every part of the expression, innermost first.

    However short a pulse is, one of the parts it is built from has a zero or an extremum at it.
    """
    grid = uniform = np.linspace(0, horizon, _GRID + 1 if isinstance(tree, tuple) else 3)
    breaks = [np.empty(0)]
    for part in dict.fromkeys(_parts(tree)):
        if (switch := _switch(part)) is not None:
            while len(found := _changes(functools.partial(_values, switch), grid, horizon)):
                breaks.append(found[1::2])
                grid = np.union1d(grid, found)
                _check_count(len(grid))
            breaks.append(grid[1:][np.diff(_values(switch, grid)) != 0])
        else:
            if part[0] in ("sin", "cos", "tan"):
                grid = _resolving(part[1], grid)
            if part[0] not in ("*", "/", "exp"):  # these have no zeros but their operands'
                grid = np.union1d(grid, _changes(functools.partial(_values, ("sign", part)), grid, horizon))
            if part[0] not in ("+", "-", "*") or not any(isinstance(operand, float) for operand in part[1:]):
                grid = np.union1d(grid, _changes(functools.partial(_slope, part, 1e-8 * horizon), grid, horizon))
            _check_count(len(grid))
    # A feature may sit exactly on the edge of a piece, where probes do not count: look just beside it too.
    beside = np.add.outer(np.r_[0, np.setdiff1d(grid, uniform), horizon], [-1e-12 * horizon, 1e-12 * horizon]).ravel()
    return Signal(functools.partial(_values, tree), np.concatenate(breaks), np.r_[grid, beside])


def _resolving(phase: Tree, grid: np.ndarray) -> np.ndarray:
    """Cut the cells until none spans more than a radian, so that no period hides between two points."""
    cuts = np.maximum(np.ceil(np.nan_to_num(np.abs(np.diff(_values(phase, grid))), posinf=0)), 1)
    _check_count(cuts.sum())
    return np.interp(np.arange(cuts.sum() + 1), np.r_[0, np.cumsum(cuts)], grid)


def _check_count(probes: float) -> None:
    if probes > _MAX_PROBES:
        raise PbmorError(f"it needs more than {MAX_PIECES:,} polynomial pieces; shorten the horizon")


def _values(tree: Tree, t: np.ndarray) -> np.ndarray:
    return np.zeros_like(t) + evaluate(tree, {"t": t})


def _slope(tree: Tree, width: float, t: np.ndarray) -> np.ndarray:
    return np.sign(_values(tree, t + width) - _values(tree, t - width))


def _parts(tree: Tree) -> list[tuple[Any, ...]]:
    if not isinstance(tree, tuple):
        return []
    return [*(part for operand in tree[1:] for part in _parts(operand)), tree]


def _switch(part: tuple[Any, ...]) -> Tree | None:
    """A piecewise constant expression that changes wherever this operation jumps or has a kink."""
    match part:
        case ("step" | "sign" | "abs", x):
            return ("step", x)
        case ("min" | "max", x, y):
            return ("step", ("-", x, y))
        case ("floor", _):
            return part
        case ("mod", x, y):
            return ("floor", ("/", ("-", ("+", x, ("*", 0.5, y)), part), y))  # jumps exactly where mod does
    return None


def _changes(label: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, horizon: float) -> np.ndarray:
    """Both ends of a tight bracket for one change of the label in each cell that is not yet tight."""
    labels = label(grid)
    cells = np.flatnonzero((np.abs(np.diff(labels)) > 0) & (np.diff(grid) > 1e-15 * horizon))
    low, high = grid[cells], grid[cells + 1]
    while cells.size and (high - low).max() > 1e-15 * horizon:
        cuts = np.linspace(low, high, 33 if cells.size < 100 else 3, axis=1)  # few cells: fewer, larger calls
        first = 1 + np.c_[label(cuts[:, 1:-1]) != labels[cells, None], np.ones(cells.size)].argmax(axis=1)
        low, high = (cuts[np.arange(cells.size), index] for index in (first - 1, first))
    return np.column_stack([low, high]).ravel()
