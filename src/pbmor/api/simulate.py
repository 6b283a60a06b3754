"""`BilinearSystem.simulate` and `states`."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.analysis.stability.verdict import instability
from pbmor.api.estimate import doubt, estimate_of, require_richer_models, too_quick
from pbmor.api.excursions import Excursions
from pbmor.api.failures import why_it_failed
from pbmor.checks import positive_number, real_numbers, truth_value
from pbmor.errors import PbmorError, warn
from pbmor.forms.monitoring import FAINT, monitored_size
from pbmor.forms.prepare import Purpose
from pbmor.inputs.checked import checked_forcing, outside_input_range
from pbmor.inputs.signals import InputsLike
from pbmor.memory import require_memory
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Response, Runs, Status
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import PointsLike
from pbmor.system.system import System
from pbmor.system.tangents import Tangents
from pbmor.wording import counted

_FINEST_TOLERANCE = 1e-12
_SMALL_ORDER = 400  # up to it, the simulators of the latest models stay in memory
_REMEMBERED_MODELS = 6
_FEW_ENTRIES = 10**7  # of a result. For fewer, asking for the size of the memory is not worth its time
_COPIES = 2  # of the result, that a simulation holds at least
_MOST_MONITORED = 2**24  # numbers that a run returns for the monitors
_ROUGH = 1e-3  # a tolerance that does for them
_SUSPICIOUS_GROWTH = 3  # of the outputs over the second half of the horizon


class _Kind(NamedTuple):
    purpose: Purpose
    tangents: tuple[str, ...]


def simulate(
    system: System,
    inputs: InputsLike,
    times: ArrayLike,
    p: PointsLike,
    tolerance: float,
    x0: ArrayLike | None = None,
    *,
    of_states: bool = False,
    derivative: str | None = None,
    estimate: bool = False,
) -> Any:
    if truth_value(estimate, "estimate"):
        require_richer_models(system)
        if x0 is not None:
            raise PbmorError(
                "the error cannot be estimated from a given x0, since it holds nothing of the error so far"
            )
    points, is_batch = system.parameters.one_or_many(p)
    tolerance = checked_tolerance(tolerance)
    if derivative not in (None, "jacobian"):
        raise PbmorError(f"derivative is 'jacobian' or None, not {derivative!r:.80}")
    kind = _Kind(
        Purpose.STATES if of_states else Purpose.OUTPUTS, tangents=tuple(system.parameters) if derivative else ()
    )
    width = (system.order if of_states else system.outputs) * (1 + len(kind.tangents))
    forcing = checked_forcing(system, inputs, times, tolerance)
    count = len(forcing.times)
    entries = len(points) * count * width
    if entries > _FEW_ENTRIES:
        require_memory(_COPIES * 8 * entries, f"a result of {entries:,} numbers")
    for excess in outside_input_range(system, forcing):
        warn(excess)
    runs = Runs.under(forcing, points)
    x0 = None if x0 is None else real_numbers(x0, "x0")

    def response(of_kind: _Kind, some: Runs, its_tolerance: float) -> Response:
        if x0 is None:
            return _simulator(system, of_kind)(some, its_tolerance)
        return _continued(system, some, its_tolerance, x0, is_batch, of_kind)

    outputs, status, _ = _monitored(system, response, kind, runs, tolerance)
    outputs, result = _split(system, derivative, outputs, points)

    failed = np.flatnonzero(status > Status.INACCURATE)
    if failed.size:
        first = failed[0]
        start = x0[first] if x0 is not None and is_batch and x0.ndim == 2 else x0
        message = why_it_failed(Matrices(system, points[first]), forcing, start, status[first], kind.tangents)
        if not is_batch:
            raise PbmorError(message)
        warn(f"{failed.size} of {len(points)} samples failed, and their outputs are NaN. For the first, {message}")
    elif count > 2 and len(points):
        # Finding poles takes long, so look only where the outputs grow as an unstable model's would.
        size = np.abs(outputs[:, [count // 2, -1]]).max(axis=2)
        growth = size[:, 1] / (size[:, 0] + 1e-300)
        problem = instability(Matrices(system, points[growth.argmax()])) if growth.max() > _SUSPICIOUS_GROWTH else None
        if problem:
            warn(f"the model is {problem}")
    inaccurate = int((status == Status.INACCURATE).sum())
    if inaccurate:
        warn(f"the tolerance {tolerance:g} could not be confirmed for {inaccurate} of {counted(len(points), 'sample')}")
    if not estimate:
        return result if is_batch else result[0]

    def result_of(model: System, some: Runs) -> np.ndarray:
        return _split(model, derivative, _simulator(model, kind)(some, tolerance).outputs, some.points)[1]

    found = estimate_of(system, runs, result, result_of, tolerance)
    if found.is_doubtful.any():
        warn(doubt(system, forcing.times[-1], int(found.is_doubtful.sum()), len(points)))
    if quickness := too_quick(system, forcing):
        warn(quickness)
    return (result, found.error) if is_batch else (result[0], found.error[0])


def _monitored(
    system: System, response: Callable[[_Kind, Runs, float], Response], kind: _Kind, runs: Runs, tolerance: float
) -> Response:
    """Return the response, and warn of what the system's monitors find at its output times."""
    excursions = Excursions.of(system)
    if excursions is None or not runs.size:
        return response(kind, runs, tolerance)
    forcing = runs.forcings[0]
    entries = runs.size * len(forcing.times) * monitored_size(system)
    monitored = _Kind(Purpose.MONITORED, ())
    if kind.purpose is Purpose.STATES:
        result = response(kind, runs, tolerance)
        excursions.add_runs(result.outputs, runs, are_states=True)
    elif not kind.tangents and entries <= _MOST_MONITORED:
        result = response(monitored, runs, tolerance)
        excursions.add_runs(result.outputs[..., system.outputs :] / FAINT, runs, are_states=False)
        result = result._replace(outputs=result.outputs[..., : system.outputs].copy())
    else:  # a rough run of its own, at as many of the times as there is room for
        result = response(kind, runs, tolerance)
        rows = np.arange(len(forcing.times))[:: -(math.ceil(entries / _MOST_MONITORED) or 1)][::-1]
        fewer = runs._replace(forcings=[forcing.at_rows(rows)])
        observed = response(monitored, fewer, max(tolerance, _ROUGH)).outputs[..., system.outputs :]
        excursions.add_runs(observed / FAINT, fewer, are_states=False)
    for text in excursions.warnings().values():
        warn(text)
    return result


def _split(
    system: System, derivative: str | None, blocks: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs, and what was asked for: those again, or their derivatives."""
    tangents = Tangents(system.parameters, tuple(system.parameters))
    return tangents.split(blocks, points) if derivative else (blocks, blocks)


def _continued(system: System, runs: Runs, tolerance: float, x0: np.ndarray, is_batch: bool, kind: _Kind) -> Response:
    """From one state for all runs, or from one for each."""

    def from_state(state: np.ndarray, some: Runs) -> Response:
        return GeneralSimulator(system.replaced(x0=state), *kind)(some, tolerance)

    if not (is_batch and x0.shape == (runs.size, system.order) and runs.size):
        return from_state(x0, runs)
    each = [from_state(state, runs.take(slice(row, row + 1))) for row, state in enumerate(x0)]
    return Response(outputs=np.vstack([one.outputs for one in each]), status=np.hstack([one.status for one in each]))


def simulator_for_stepper(system: System, *, is_kept: bool) -> GeneralSimulator:
    """Return a simulator whose outputs are the states. For a system that is kept, it may be one made before."""
    return _simulator(system, _Kind(Purpose.STEPPER, ())) if is_kept else GeneralSimulator(system, Purpose.STEPPER)


def _simulator(system: System, kind: _Kind) -> GeneralSimulator:
    if system.order <= _SMALL_ORDER:
        return _remembered_simulator(system, kind)
    return GeneralSimulator(system, *kind)


@functools.lru_cache(_REMEMBERED_MODELS)
def _remembered_simulator(system: System, kind: _Kind) -> GeneralSimulator:
    """Laying out a small model takes far longer than simulating it, and an optimiser does that again and again."""
    return GeneralSimulator(system, *kind)


def checked_tolerance(tolerance: float) -> float:
    if not _FINEST_TOLERANCE <= positive_number(tolerance, "tolerance") < 1:
        raise PbmorError(f"tolerance must lie between {_FINEST_TOLERANCE:g} and 1, not {tolerance:g}")
    return tolerance
