"""Where a sweep samples. Any stretch of a design can be made without the rest, and is the same however it is cut."""

import warnings

import numpy as np

from pbmor.errors import PbmorError
from pbmor.study.config.schema import Sweep
from pbmor.system.parameters import ParameterSpace


def free_columns(sweep: Sweep, space: ParameterSpace) -> list[int]:
    return [k for k, (name, (low, high, _)) in enumerate(space.items()) if name not in sweep.fixed and low < high]


def design_points(sweep: Sweep, space: ParameterSpace, start: int, stop: int) -> np.ndarray:
    """For the generated designs. A longer random or Sobol design begins with the shorter one."""
    free = free_columns(sweep, space)
    unit = np.zeros((stop - start, len(space)))
    if free and sweep.design == "grid":
        side = grid_side(sweep.samples, len(free))
        unit[:, free] = np.transpose(np.unravel_index(np.arange(start, stop), (side,) * len(free))) / max(side - 1, 1)
    elif free and sweep.design == "sobol":
        from scipy.stats.qmc import Sobol

        engine = Sobol(len(free), rng=np.random.default_rng(sweep.seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a shard need not be a power of two, only the whole design
            unit[:, free] = (engine.fast_forward(start) if start else engine).random(stop - start)
    elif free:
        unit[:, free] = _uniform([sweep.seed, 0], start * len(free), (stop - start, len(free)))
    points = space.from_unit_cube(unit)
    for name, value in sweep.fixed.items():
        points[:, list(space).index(name)] = value
    return points


def checked_rows(sweep: Sweep, start: int, stop: int) -> np.ndarray:
    """The rows of this stretch that the full model runs too: a random one in every `check_every`, and the first."""
    every = sweep.check_every
    blocks = np.arange(start // every, -(-stop // every))
    picks = blocks * every + (every * _uniform([sweep.seed, 1], int(blocks[0]), blocks.shape)).astype(int) * (
        blocks > 0
    )
    return picks[(picks >= start) & (picks < stop)] - start


def grid_side(samples: int, dimensions: int) -> int:
    side = int(samples ** (1 / dimensions) + 1e-9)
    if side**dimensions != samples:
        raise PbmorError(
            f"a grid in {dimensions} parameters cannot have {samples} points: "
            f"take {side**dimensions} or {(side + 1) ** dimensions}"
        )
    return side


def _uniform(seed: list[int], skip: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.random.Generator(np.random.PCG64(seed).advance(skip)).random(shape)
