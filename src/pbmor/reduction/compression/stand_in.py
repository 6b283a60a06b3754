"""When a model is compressed, how far, and whether the result may stand in for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.analysis.across_range import range_points
from pbmor.analysis.poles import has_unstable_pole, rightmost_pole
from pbmor.analysis.slow_poles import SlowPoles
from pbmor.errors import SingularError
from pbmor.memory import memory_limit, require_memory
from pbmor.reduction.bases import Report
from pbmor.reduction.compression.greedy import Compression
from pbmor.reduction.usage import Usage
from pbmor.system.input_range import resting_input
from pbmor.system.matrices import Matrices, has_costly_solves
from pbmor.system.system import System

_LEAST_ORDER = 1000  # a smaller model is simulated as quickly as its stand-in would be
_CAPACITY = 600
_CAPACITY_WHEN_CHEAP = 200  # beyond it, a dense stand-in is slower than a model with cheap factorisations
BASIS_SHARE = 0.3  # of the memory
_LAG = 30  # an error this far behind the steady fall that would just reach the goal ends the attempt
_FINEST = 1e-10


class Compressed(NamedTuple):
    model: System
    Q: np.ndarray  # the model is the full one, projected onto this
    usage: Usage
    error: float  # of its outputs, relative
    factorisations: int

    def report(self) -> Report:
        return {
            "compressed_order": self.model.order,
            "compression_error": self.error,
            "factorisations": self.factorisations,
        }


def compressed_model(
    fom: System,
    slow: SlowPoles,
    usage_for: Callable[[System], Usage],
    *,
    accuracy: float,
    least_order: int = 0,
    seed: int = 0,
) -> Compressed | None:
    """None if the full model serves better. `usage_for` is asked of stand-ins, so that a guess costs no large solve."""
    are_costly = has_costly_solves(fom)
    capacity = min(max(_CAPACITY if are_costly else _CAPACITY_WHEN_CHEAP, least_order), fom.order // 2)
    capacity = min(capacity, int(BASIS_SHARE * memory_limit() / (8 * fom.order)))
    require_memory(8 * fom.order * 200, f"a basis for {fom.order:,} states")
    compression = Compression(fom, slow, capacity, np.random.default_rng(seed))

    def is_enough(error: float, size: int) -> bool:
        is_hopeless = not are_costly and error > _LAG * accuracy ** (size / capacity)
        return is_hopeless or error <= (accuracy if size >= least_order else _FINEST)

    try:
        usage = usage_for(compression.model())
        error = compression.grow(usage, is_enough)
        stand_in = compression.model()
        if error > accuracy and not are_costly:
            return None
        if usage.assumed and not _agree(usage, better := usage_for(stand_in)):
            usage, error = better, compression.grow(better, is_enough)
            stand_in = compression.model()
    except (SingularError, np.linalg.LinAlgError):  # Galerkin projection can break a model that is not dissipative
        return None
    if error > accuracy and not are_costly:
        return None
    if not _is_as_stable(stand_in, fom, usage):
        return None
    factorisations = compression.preconditioners.factorisations
    return Compressed(model=stand_in, Q=compression.basis.Q, usage=usage, error=error, factorisations=factorisations)


def is_worth_compressing(fom: System) -> bool:
    return fom.order > _LEAST_ORDER and fom.own_solver is None


def _agree(first: Usage, second: Usage) -> bool:
    ratios = np.r_[first.horizons / second.horizons, (first.factors / second.factors).ravel()]
    return bool(np.abs(np.log2(ratios)).max() < 1)


def _is_as_stable(stand_in: System, fom: System, usage: Usage) -> bool:
    """At the corners of the range. Poles at zero lie within rounding of it, on either side."""
    for point in range_points(stand_in, 1)[::-1][:9]:
        pole = rightmost_pole(Matrices(stand_in, point), resting_input(fom))
        if pole.real * usage.horizons[-1] > 1e-3:
            return has_unstable_pole(Matrices(fom, point), resting_input(fom), near=pole)
    return True
