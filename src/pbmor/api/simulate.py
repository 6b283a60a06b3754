"""`BilinearSystem.simulate`."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from pbmor.analysis.penalties import for_simulation
from pbmor.analysis.stability import instability
from pbmor.checks import positive_number, real_numbers
from pbmor.errors import PbmorError, warn
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.simulation.cases import Cases, Status
from pbmor.simulation.inputs import checked_forcing
from pbmor.simulation.signals import InputsLike
from pbmor.simulation.simulator import Simulator
from pbmor.system.matrices import Matrices
from pbmor.system.parameters import PointsLike
from pbmor.system.system import System
from pbmor.wording import counted

_FAILURES = {Status.DIVERGED: "diverged", Status.STALLED: "stalled: its steps became too short or too many"}
_FINEST_TOLERANCE = 1e-12
_SMALL_ORDER, _REMEMBERED_MODELS = 400, 4  # they stay in memory
_SUSPICIOUS_GROWTH = 3  # of the outputs over the second half of the horizon


def simulate(system: System, inputs: InputsLike, times: ArrayLike, p: PointsLike, tolerance: float) -> np.ndarray:
    is_batch = getattr(p, "ndim", 0) == 2
    is_batch |= isinstance(p, list | tuple) and any(np.iterable(point) for point in p)
    points = system.parameters.points(p) if is_batch else system.parameters.point(p)[None]
    if not _FINEST_TOLERANCE <= positive_number(tolerance, "tolerance") < 1:
        raise PbmorError(f"tolerance must lie between {_FINEST_TOLERANCE:g} and 1, not {tolerance:g}")
    times = _checked_times(times)
    if len(points) * len(times) * system.outputs > MAX_ENTRIES:
        raise PbmorError(f"the outputs would exceed {MAX_ENTRIES:,} numbers; simulate fewer samples at a time")
    forcing = checked_forcing(system, inputs, times, tolerance)
    outputs, status, _ = _simulator(system)(Cases.under(forcing, points), tolerance)

    if (failed := np.flatnonzero(status > Status.INACCURATE)).size:
        message = f"the simulation {_FAILURES[status[failed[0]]]}; {_diagnosis(Matrices(system, points[failed[0]]))}"
        if not is_batch:
            raise PbmorError(message)
        warn(f"{failed.size} of {len(points)} samples failed, and their outputs are NaN. For the first, {message}")
    elif len(times) > 2 and len(points):
        # Finding poles is costly, so look only where the outputs grow as an unstable model's would.
        size = np.abs(outputs[:, [len(times) // 2, -1]]).max(axis=2)
        growth = size[:, 1] / (size[:, 0] + 1e-300)
        if growth.max() > _SUSPICIOUS_GROWTH and (problem := instability(Matrices(system, points[growth.argmax()]))):
            warn(f"the model is {problem}")
    if inaccurate := int((status == Status.INACCURATE).sum()):
        warn(f"the tolerance {tolerance:g} could not be confirmed for {inaccurate} of {counted(len(points), 'sample')}")
    return outputs if is_batch else outputs[0]


def _simulator(system: System) -> Simulator:
    return _remembered_simulator(system) if system.order <= _SMALL_ORDER else Simulator(system, for_simulation)


@functools.lru_cache(_REMEMBERED_MODELS)
def _remembered_simulator(system: System) -> Simulator:
    """Laying out a small model takes far longer than simulating it, and an optimiser does that again and again."""
    return Simulator(system, for_simulation)


def _checked_times(times: ArrayLike) -> np.ndarray:
    array = np.atleast_1d(real_numbers(times, "times"))
    if array.ndim == 1 and array.size and 0 <= array[0] <= array[-1] < np.inf and (array[1:] >= array[:-1]).all():
        return array
    raise PbmorError("times must be a non-empty, ascending sequence of finite numbers, from 0 on")


def _diagnosis(at: Matrices) -> str:
    try:
        _ = at.B, at.C, at.D, at.N
        problem = instability(at)
    except PbmorError as error:
        return str(error)
    return f"the model is {problem}" if problem else f"the input may destabilise the model ({at.describe()})"
