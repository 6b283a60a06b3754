"""Choose an integrator, and tell the user about whatever went wrong."""

from functools import cached_property
from typing import Any

import numpy as np

from pbmor.analysis.poles import instability
from pbmor.checks import positive_number
from pbmor.errors import PbmorError, warn
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.simulation import radau
from pbmor.simulation.cases import Cases, Response, Status
from pbmor.simulation.forcing import Forcing
from pbmor.system.bilinear import BilinearSystem
from pbmor.system.matrices import Matrices

_MASS_CHECKS = 8  # in a larger batch, a singular E at a later point shows as a failed sample
_FAILURES = {Status.DIVERGED: "diverged", Status.STALLED: "stalled: its steps became too short or too many"}


class Simulator:
    """Tries the model's own structure, then the lane kernels, then Radau; each takes what the last declined."""

    def __init__(self, system: BilinearSystem) -> None:
        self.system = system

    def __call__(self, cases: Cases, tolerance: float) -> Response:
        """Outputs and a status per case. The outputs of a failed case are NaN."""
        system = self.system
        response = Response.blank(cases, system.outputs)
        response.status[:] = np.where(self._finite_coefficients(cases.points), Status.DECLINED, Status.DIVERGED)
        for integrator in (self._by_structure, self._by_lanes, self._by_radau):
            rows = np.flatnonzero(response.status == Status.DECLINED)
            if rows.size and (result := integrator(cases.take(rows), tolerance)) is not None:
                if rows.size == cases.size:
                    response = result
                else:
                    response.outputs[rows], response.status[rows] = result.outputs, result.status
        if system.D.terms:
            theta = system.D.coefficients(system.parameters.columns(cases.points), cases.size)
            u = np.array([forcing.values for forcing in cases.forcings])
            for weights, term in zip(theta.T, system.D.terms, strict=True):
                response.outputs[:] += weights[:, None, None] * (u @ term.matrix.T)[cases.which]
        response.outputs[response.status > Status.INACCURATE] = np.nan
        return response

    def warm_up(self) -> None:
        """Load or compile the kernels now, by a simulation without input, so that later calls can be timed."""
        at_rest = Forcing.of_waves(np.array([1e-9]), *np.zeros((4, self.system.inputs)))
        self(Cases.under(at_rest, self.system.parameters.centre()[None]), 1e-3)

    def _finite_coefficients(self, points: np.ndarray) -> np.ndarray:
        system, finite = self.system, np.ones(len(points), dtype=bool)
        for matrix in (system.E, system.A, *system.N, system.B, system.C, system.D):
            for coefficient, _ in matrix.terms:
                if coefficient.weights is None:  # sums are costly, and the integrators notice a NaN anyway
                    finite &= np.isfinite(coefficient(system.parameters.columns(points), len(points)))
        return finite

    def _by_structure(self, cases: Cases, tolerance: float) -> Response | None:
        return None if self.system.structure is None else self.system.structure.simulate(cases, tolerance)

    def _by_lanes(self, cases: Cases, tolerance: float) -> Response | None:
        if self.system.E.parameters or "lanes" not in vars(self):
            for point in cases.points[: _MASS_CHECKS if self.system.E.parameters else 1]:
                Matrices(self.system, point).factorize_mass()
        return self.lanes and self.lanes.simulate(cases, tolerance)

    @cached_property
    def lanes(self) -> Any:
        from pbmor.simulation.pencil import lay_out
        from pbmor.simulation.rosenbrock import Rosenbrock

        layout = lay_out(self.system)
        return layout and Rosenbrock(self.system, layout)

    def _by_radau(self, cases: Cases, tolerance: float) -> Response:
        return radau.simulate(self.system, cases, tolerance)


def load_kernels(system: BilinearSystem) -> None:
    """Those that the system and its reduced models run on."""
    Simulator(BilinearSystem(A=-1, B=1, C=1)).warm_up()
    if system.structure is not None:
        Simulator(system).warm_up()


def simulate(system: BilinearSystem, inputs: Any, times: Any, p: Any, tolerance: float) -> np.ndarray:
    """`BilinearSystem.simulate`."""
    is_batch = isinstance(p, np.ndarray) and p.ndim == 2
    is_batch |= isinstance(p, list | tuple) and any(np.iterable(point) for point in p)
    points = system.parameters.points(p) if is_batch else system.parameters.point(p)[None]
    if not 1e-12 <= positive_number(tolerance, "tolerance") < 1:
        raise PbmorError(f"tolerance must lie between 1e-12 and 1, not {tolerance:g}")
    times = _checked_times(times)
    if len(points) * len(times) * system.outputs > MAX_ENTRIES:
        raise PbmorError(f"the outputs would exceed {MAX_ENTRIES:,} numbers; simulate fewer samples at a time")
    forcing = checked_forcing(system, inputs, times, tolerance)
    outputs, status, _ = Simulator(system)(Cases.under(forcing, points), tolerance)

    if (failed := np.flatnonzero(status > Status.INACCURATE)).size:
        message = f"the simulation {_FAILURES[status[failed[0]]]}; {_diagnosis(Matrices(system, points[failed[0]]))}"
        if not is_batch:
            raise PbmorError(message)
        warn(f"{failed.size} of {len(points)} samples failed, and their outputs are NaN. For the first, {message}")
    elif len(times) > 2 and len(points):
        # Finding poles is costly, so look only where the outputs grow as an unstable model's would.
        size = np.abs(outputs[:, [len(times) // 2, -1]]).max(axis=2)
        growth = size[:, 1] / (size[:, 0] + 1e-300)
        if growth.max() > 3 and (problem := instability(Matrices(system, points[growth.argmax()]))):
            warn(f"the model is {problem}")
    if inaccurate := int((status == Status.INACCURATE).sum()):
        warn(f"the tolerance {tolerance:g} could not be confirmed for {inaccurate} of {len(points)} sample(s)")
    return outputs if is_batch else outputs[0]


def checked_forcing(system: BilinearSystem, inputs: Any, times: np.ndarray, tolerance: float) -> Forcing:
    signals = [inputs] if isinstance(inputs, str) or not np.iterable(inputs) else list(inputs)
    if len(signals) != system.inputs:
        raise PbmorError(f"the model has {system.inputs} input(s), but {len(signals)} signal(s) were given")
    return Forcing.of(signals, times, tolerance)


def _checked_times(times: Any) -> np.ndarray:
    try:
        array = np.array(times, dtype=float, ndmin=1)
        if array.ndim == 1 and array.size and np.isfinite(array).all() and (np.diff(array, prepend=0) >= 0).all():
            return array
    except (TypeError, ValueError):
        pass
    raise PbmorError("times must be a non-empty, ascending sequence of finite numbers, from 0 on")


def _diagnosis(at: Matrices) -> str:
    try:
        _ = at.B, at.C, at.D, at.N
        problem = instability(at)
    except PbmorError as error:
        return str(error)
    return f"the model is {problem}" if problem else f"the input may destabilise the model ({at.describe()})"
