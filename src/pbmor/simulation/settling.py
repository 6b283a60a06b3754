"""States without mass jump when an input does, and no polynomial can follow that.

So the start and each jump get a piece of their own, far too short for any other state to move. One stiffly accurate
step across it meets the constraints, and outputs at that instant are taken from its end.
"""

from dataclasses import replace

import numpy as np

from pbmor.simulation.forcing import TERMS, Forcing

_SETTLING_SHARE = 1e-11  # of the horizon: a thousand times the rounding of t
_JUMP = 1e-9  # of an input's size. A smaller change is the misfit of its polynomials


def with_settling(forcing: Forcing) -> Forcing:
    edges, times = forcing.edges, forcing.times
    horizon = edges[-1] if times[-1] else _SETTLING_SHARE
    if not times[0]:  # an input may jump right after the start, as t > 0 does
        first = forcing.values[:1, :, None] * np.eye(1, TERMS)
        edges = np.insert(edges, 1, min(_SETTLING_SHARE * horizon, edges[1]) / 2)
        forcing = replace(forcing, powers=np.concatenate([first, forcing.powers]))
    before = np.vstack([np.full(forcing.values.shape[1], np.inf), forcing.powers.sum(axis=2)])  # (edges, inputs)
    after = np.vstack([forcing.powers @ (-1.0) ** np.arange(TERMS), forcing.values[-1]])
    sizes = np.abs(np.vstack([before[1:], after])).max(axis=0)
    jumps = np.flatnonzero((np.abs(after - before) > _JUMP * sizes).any(axis=1))
    settled = edges[jumps] + np.minimum(_SETTLING_SHARE * horizon, np.diff(edges, append=np.inf)[jumps] / 2)

    # An output within rounding of a jump goes by the side that its input has.
    latest = np.searchsorted(edges[jumps], times + _SETTLING_SHARE * horizon, side="right") - 1
    gaps = [np.abs(side[jumps[latest]] - forcing.values).sum(axis=1) for side in (before, after)]
    moved = np.where(gaps[1] <= gaps[0], settled[latest], edges[jumps[latest]])
    times = np.maximum.accumulate(np.where(times < settled[latest], moved, times))

    levels = after[jumps, :, None] * np.eye(1, TERMS)
    edges, powers = np.insert(edges, jumps + 1, settled), np.insert(forcing.powers, jumps, levels, axis=0)
    pieces = int(np.searchsorted(edges, times[-1]))
    return Forcing(
        times=times,
        values=forcing.values,
        edges=edges[: pieces + 1],
        powers=powers[:pieces],
        settling_time=2 * _SETTLING_SHARE * horizon,
    )
