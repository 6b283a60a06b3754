"""Tell a pole of an expression from a denominator whose zero cancels, as in x / (1 - exp(-x))."""

from collections.abc import Collection, Iterator

import numpy as np

from pbmor.expressions.rounding import rounding_of
from pbmor.expressions.syntax import Tree, evaluate, names_in, parts_of, rewritten

_SIZES = np.logspace(-16, 16, 641)
_GRID = np.r_[-_SIZES[::-1], 0, _SIZES]  # on which zeros are sought
_MOST_ZEROS = 8
_BISECTIONS = 64
_DISTANCES = np.logspace(-40, 0, 41)  # from a zero
_FURTHER = 3  # places in that list, to the distance that the nearest trustworthy one is compared with
_TRUSTED = 1e3  # times its rounding
_GROWTH = 10  # between those two distances, from which on something vanishes or blows up


def denominator_of(part: Tree) -> Tree | None:
    """Return what that operation divides by."""
    match part:
        case ("/", _, denominator):
            return denominator
        case ("**", base, float(power)) if power < 0:
            return base
    return None


def without_tan(tree: Tree) -> Tree:
    """Return the expression with sin / cos for tan, whose poles then are those of a quotient."""
    return rewritten(tree, lambda part: ("/", ("sin", part[1]), ("cos", part[1])) if part[0] == "tan" else part)


def is_cancelled(denominator: Tree, whole: Tree, moving: Collection[str]) -> bool:
    """Return whether the denominator has zeros, and the whole expression stays bounded at all of them."""
    verdicts = _are_bounded(denominator, whole, moving)
    return bool(verdicts) and all(verdicts)


def is_pole(denominator: Tree, whole: Tree, moving: Collection[str]) -> bool:
    """Return whether the whole expression blows up at a zero of the denominator."""
    return not all(_are_bounded(denominator, whole, moving))


@np.errstate(all="ignore")
def _are_bounded(denominator: Tree, whole: Tree, moving: Collection[str]) -> list[bool]:
    """Return a verdict for each side of each zero.

    The zeros are sought along one of the moving names. All other names get arbitrary values, since a true cancellation
    holds for any.
    """
    name = min(names_in(denominator).intersection(moving))
    values = {one: np.array(0.7 + 0.13 * k) for k, one in enumerate(sorted(names_in(whole)))}
    verdicts = []
    for zero in _possible_zeros(denominator, name, values):
        for side in (-1, 1):
            nearby = values | {name: zero + side * max(abs(zero), 1) * _DISTANCES}
            below = np.abs(evaluate(denominator, nearby))
            trusted = np.flatnonzero(below[:-_FURTHER] > _TRUSTED * rounding_of(denominator, nearby)[:-_FURTHER])
            if trusted.size and _GROWTH * below[trusted[0]] < below[trusted[0] + _FURTHER]:
                sizes = np.abs(evaluate(whole, nearby))
                least = (sizes - rounding_of(whole, nearby))[trusted[0]]
                further = sizes[trusted[0] + _FURTHER]
                verdicts.append(not (least > _GROWTH * further or np.isinf(further)))
    return verdicts


def _possible_zeros(tree: Tree, name: str, values: dict[str, np.ndarray]) -> Iterator[float]:
    """Yield the sign changes of every part, since a square or an absolute value vanishes without one of its own."""
    yield 0.0
    for part in dict.fromkeys(part for part in parts_of(tree) if name in names_in(part)):
        signs = np.sign(evaluate(part, values | {name: _GRID}))
        cells = np.flatnonzero(np.abs(np.diff(signs)) > 0)
        cells = cells[np.argsort(np.abs(_GRID[cells]), kind="stable")[:_MOST_ZEROS]]
        low = _GRID[cells]
        high = _GRID[cells + 1]
        for _ in range(_BISECTIONS if cells.size else 0):
            middle = (low + high) / 2
            is_before = np.sign(evaluate(part, values | {name: middle})) == signs[cells]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
        yield from high
