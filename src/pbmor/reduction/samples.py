"""The parameter points at which a method looks at the full model."""

from typing import Any

import numpy as np

from pbmor.checks import whole_number
from pbmor.errors import PbmorError
from pbmor.system.system import System

Samples = list[Any] | int | None  # points, or how many of them. Study configs are checked against this

DEFAULT_SAMPLES = 4
MAX_SAMPLES = 10_000


def sample_points(system: System, samples: Samples) -> np.ndarray:
    """From a list of points, or a count of points to spread over the range."""
    if samples is None or isinstance(samples, int | np.integer):
        count = whole_number(DEFAULT_SAMPLES if samples is None else samples, "samples")
        if count > MAX_SAMPLES:
            raise PbmorError(f"samples is {count}; the limit is {MAX_SAMPLES:,}")
        return system.parameters.spread(count)
    points = system.parameters.points(samples)
    if not len(points):
        raise PbmorError("samples is empty: give at least one parameter point")
    return points
