"""States without mass jump when an input does, and no polynomial can follow that.

So the start and each jump get a piece of their own, far too short for any other state to move. One stiffly accurate
step across it meets the constraints, and outputs at that instant are taken from its end.
"""

from dataclasses import replace

import numpy as np

from pbmor.inputs.polynomials import evaluated
from pbmor.inputs.window import Window

_SETTLING_SHARE = 1e-11  # of the time: a thousand times the rounding of t
_JUMP = 1e-9  # of an input's size. A smaller change is the misfit of its polynomials


def with_settling(window: Window) -> Window:
    """Return the window with such a piece at its start and after each jump."""
    times = window.times
    asks_only_for_the_start = window.ends_run and not times[-1]
    instant = _SETTLING_SHARE * (_SETTLING_SHARE if asks_only_for_the_start else window.edges[-1])
    if len(times) and times[0] == window.edges[0]:  # an input may jump right after the start, as t > 0 does
        end = times[0] + min(instant, window.edges[1] - times[0]) / 2
        window = _with_levels(window, np.array([0]), window.values[:1], np.array([end]))

    # The inputs on either side of each edge, shape (edges, inputs). The next window sees to a jump at this one's end.
    edges = window.edges
    ends = np.column_stack([evaluated(powers, 1.0) for powers in window.polynomials])
    starts = np.column_stack([evaluated(powers, -1.0) for powers in window.polynomials])
    before = np.vstack([np.full(ends.shape[1], np.inf), ends])
    after = np.vstack([starts, window.values[-1] if window.ends_run else ends[-1]])
    sizes = np.abs(np.vstack([ends, after])).max(axis=0)
    jumps = np.flatnonzero((np.abs(after - before) > _JUMP * sizes).any(axis=1))
    settled = edges[jumps] + np.minimum(instant, np.diff(edges, append=np.inf)[jumps] / 2)

    # An output within rounding of a jump goes by the side that its input has.
    latest = np.searchsorted(edges[jumps], times + instant, side="right") - 1
    gaps = [np.abs(side[jumps[latest]] - window.values).sum(axis=1) for side in (before, after)]
    moved = np.where(gaps[1] <= gaps[0], settled[latest], edges[jumps[latest]])
    times = np.maximum.accumulate(np.where(times < settled[latest], moved, times))

    window = _with_levels(window, jumps, after[jumps], settled)
    pieces = int(np.searchsorted(window.edges, times[-1])) if window.ends_run else window.pieces
    return replace(
        window,
        times=times,
        edges=window.edges[: pieces + 1],
        polynomials=tuple(powers[:, :pieces] for powers in window.polynomials),
        settling_time=2 * instant,
    )


def _with_levels(window: Window, places: np.ndarray, levels: np.ndarray, ends: np.ndarray) -> Window:
    """Insert pieces from those edges to those ends, on which the inputs hold the levels, of shape (places, inputs)."""
    polynomials = []
    for powers, level in zip(window.polynomials, levels.T, strict=True):
        polynomials.append(np.insert(powers, places, np.eye(len(powers), 1) * level, axis=1))
    return replace(window, edges=np.insert(window.edges, places + 1, ends), polynomials=tuple(polynomials))
