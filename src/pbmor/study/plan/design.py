"""Where a sweep samples. Any stretch of a design can be made without the rest, and is the same however it is cut."""

import math
import warnings

import numpy as np

from pbmor.errors import PbmorError
from pbmor.study.config.schema import Sweep
from pbmor.study.plan.laws import values_at_shares
from pbmor.system.parameters import ParameterSpace

_LEAST_GROUPS = 16  # fewer give no interval worth the name


def free_columns(sweep: Sweep, space: ParameterSpace) -> list[int]:
    return [k for k, (name, (low, high, _)) in enumerate(space.items()) if name not in sweep.fixed and low < high]


def design_points(sweep: Sweep, space: ParameterSpace, start: int, stop: int) -> np.ndarray:
    """For the generated designs. Unless it is a grid, a longer design begins with the shorter one."""
    free = free_columns(sweep, space)
    unit = np.zeros((stop - start, len(space)))
    if free and sweep.design == "grid":
        side = grid_side(sweep.samples, len(free))
        unit[:, free] = np.transpose(np.unravel_index(np.arange(start, stop), (side,) * len(free))) / max(side - 1, 1)
    elif free and sweep.design == "sobol":
        unit[:, free] = _sobol(sweep.seed, len(free), start, stop)
    elif free and sweep.design == "sensitivity":
        unit[:, free] = _saltelli(sweep.seed, len(free), start, stop)
    elif free:
        unit[:, free] = uniform([sweep.seed, 0], start * len(free), (stop - start, len(free)))
    points = space.from_unit_cube(unit)
    for name, value in sweep.fixed.items():
        points[:, list(space).index(name)] = value
    for name, law in sweep.laws.items():
        column = list(space).index(name)
        shares = unit[:, column]
        if sweep.design == "grid":  # the middles of equally likely cells, since the ends lie far out in the tails
            side = grid_side(sweep.samples, len(free))
            shares = (shares * (side - 1) + 0.5) / side
        points[:, column] = values_at_shares(law, space[name], shares)
    return points


def sensitivity_samples(samples: int, dimensions: int) -> int:
    """At least that many, in a number of groups that is a power of two."""
    groups = max(_LEAST_GROUPS, math.ceil(samples / (dimensions + 2)))
    return (dimensions + 2) * 2 ** (groups - 1).bit_length()


def independent_draws(sweep: Sweep, space: ParameterSpace) -> float:
    """Return how many samples are drawn on their own. If no parameter is free, one stands for any number.

    The design `sensitivity` draws whole groups.
    """
    free = len(free_columns(sweep, space))
    if not free:
        return math.inf
    return sweep.samples // (free + 2) if sweep.design == "sensitivity" else sweep.samples


def _sobol(seed: int, dimensions: int, start: int, stop: int) -> np.ndarray:
    from scipy.stats.qmc import Sobol

    engine = Sobol(dimensions, rng=np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a shard need not be a power of two, only the whole design
        return (engine.fast_forward(start) if start else engine).random(stop - start)


def _saltelli(seed: int, dimensions: int, start: int, stop: int) -> np.ndarray:
    """Each group of rows holds a point A, a point B, and then A with one coordinate after the other from B."""
    group, member = np.divmod(np.arange(start, stop), dimensions + 2)
    A, B = np.split(_sobol(seed, 2 * dimensions, int(group[0]), int(group[-1]) + 1)[group - group[0]], 2, axis=1)
    is_from_B = (member[:, None] == 1) | (member[:, None] - 2 == np.arange(dimensions))
    return np.where(is_from_B, B, A)


def checked_rows(sweep: Sweep, start: int, stop: int) -> np.ndarray:
    """The rows of this stretch that the full model runs too: a random one in every `check_every`, and the first."""
    every = sweep.check_every
    blocks = np.arange(start // every, math.ceil(stop / every))
    picks = blocks * every + (every * uniform([sweep.seed, 1], int(blocks[0]), blocks.shape)).astype(int) * (blocks > 0)
    return picks[(picks >= start) & (picks < stop)] - start


def has_checked_rows(sweep: Sweep, start: int, stop: int) -> bool:
    """Return whether the full model runs any row of this stretch. A long one holds a whole block."""
    return stop - start >= 2 * sweep.check_every - 1 or checked_rows(sweep, start, stop).size > 0


def grid_side(samples: int, dimensions: int) -> int:
    side = int(samples ** (1 / dimensions) + 1e-9)
    if side**dimensions != samples:
        raise PbmorError(
            f"a grid in {dimensions} parameters cannot have {samples} points: "
            f"take {side**dimensions} or {(side + 1) ** dimensions}"
        )
    return side


def uniform(seed: list[int], skip: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.random.Generator(np.random.PCG64(seed).advance(skip)).random(shape)
