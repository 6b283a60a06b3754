"""Advance a prepared system by one step at a time, under inputs that are held over each step.

A small bilinear system takes exact steps. Any other goes through one of the general integrators, which keeps its
state and its own step size between the calls. With no second pass to confirm it, that bounds only each step's error.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pbmor.compile import call
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.settling import with_settling
from pbmor.inputs.window import Window
from pbmor.simulation.input_roots import is_in_domain
from pbmor.simulation.integrators import radau
from pbmor.simulation.integrators.lanes.lane_model import drive_of
from pbmor.simulation.integrators.lanes.rosenbrock import Rosenbrock
from pbmor.simulation.integrators.propagator.ladder import TICK_REACH, Boxes, Columns, rungs_of
from pbmor.simulation.integrators.propagator.plants import Plants, plants_at
from pbmor.simulation.integrators.propagator.propagation import ROUNDING
from pbmor.simulation.integrators.propagator.speeds import spectral_sizes
from pbmor.simulation.integrators.propagator.terms import CONSTANT
from pbmor.simulation.kernels.exponential import held_step
from pbmor.simulation.kernels.lanes import LANES, aligned
from pbmor.simulation.kernels.propagate import ROWS_AT_ONCE, padded
from pbmor.simulation.problem import BilinearProblem, observed_size
from pbmor.simulation.runs import DIVERGENCE, Status
from pbmor.simulation.simulator import Simulator
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point

_MAX_COUPLED_ORDER = 200  # beyond it, a new exponential for each new input in N costs more than the lanes do
_LOCAL_SHARE = 0.1  # of the tolerance, since the errors of the steps add up
_STEPS_IN_SIGHT = 10  # the integrators limit their steps by a horizon, and a stepper has none


class WayToStep(Protocol):
    """The simulator's outputs are the states here, less their values at the start."""

    is_last_resort: bool

    def advance(self, u: list[float]) -> int:
        """Take a step with those inputs, which include any products and the constant. Return its status."""

    def states(self) -> np.ndarray:
        """Return the simulator's outputs after the latest step."""

    def readings(self) -> np.ndarray:
        """Return the sensors times those states and the inputs."""


def ways_to_step(
    simulator: Simulator, point: Point, step: float, tolerance: float, sensors: np.ndarray
) -> Iterator[WayToStep]:
    """Yield the ways that suit the system, the quickest first. The sensors act on its outputs and then its inputs."""
    system = simulator.scaled
    if simulator.suits_propagator and (not system.bilinear_inputs or system.order <= _MAX_COUPLED_ORDER):
        with np.errstate(all="ignore"):
            plants = plants_at(system, simulator.tangents, point[None], is_singular=simulator.is_singular)
        if plants.are_finite()[0] and ROUNDING * plants.condition[0] < tolerance:
            yield _ExactSteps(plants, Matrices(system, point).D, step, sensors)
    local_tolerance = _LOCAL_SHARE * tolerance
    horizon = _STEPS_IN_SIGHT * step
    if simulator.lanes is not None:
        in_lanes = _InLanes(simulator.lanes, point, horizon, local_tolerance)
        yield _IntegratedSteps(simulator, point, step, sensors, in_lanes)
    if simulator.recycler is not None:
        stepper = simulator.recycler.stepper(point, horizon, local_tolerance)
        yield _IntegratedSteps(simulator, point, step, sensors, stepper)
    stepper = radau.Stepper(BilinearProblem.at(system, point), horizon, local_tolerance, earlier_peak=0.0, level=1)
    yield _IntegratedSteps(simulator, point, step, sensors, stepper, is_last_resort=True)


class _ExactSteps:
    is_last_resort = False

    def __init__(self, plants: Plants, D: np.ndarray, step: float, sensors: np.ndarray) -> None:
        order = plants.order
        inputs = D.shape[1]
        self.coupled = plants.coupled.tolist()
        self.levels: list[float] | None = None  # of the coupled inputs, for which S was made
        # One vector holds the state and then the inputs. Both the state and the whole are padded for the kernel.
        width = padded(order)
        self.row = np.zeros(padded(width + inputs, ROWS_AT_ONCE))
        self.x = self.row[:width]
        self.u = self.row[width : width + inputs]
        driving = width + plants.driving

        self.to_states = np.zeros((len(D), len(self.row)))
        self.to_states[:, :order] = plants.C[0]
        self.to_states[:, width : width + inputs] = D
        self.to_states[:, driving] += plants.D[0]
        self.to_readings = sensors[:, : len(D)] @ self.to_states
        self.to_readings[:, width : width + inputs] += sensors[:, len(D) :]

        self.S, *_ = matrices = aligned(3, len(self.row), width // LANES).reshape(3, -1, width)
        self.work = matrices[1:]
        self.terms = np.zeros((1 + len(self.coupled), *self.S.shape))
        self.terms[:, :order, :order] = step * np.concatenate([plants.A, plants.N[0]]).mT
        self.terms[0, driving, :order] = step * plants.B[0].T
        self.weights = np.ones(len(self.terms))
        if not self.coupled:
            S = _top_rung(plants, step)
            self.S[:order, :order] = S[:order]
            self.S[driving, :order] = S[order:]

    @np.errstate(all="ignore")
    def advance(self, u: list[float]) -> int:
        if self.coupled and (levels := [u[j] for j in self.coupled]) != self.levels:
            self.weights[1:] = self.levels = levels
            call(held_step, self.terms, self.weights, self.S, self.work)
        self.u[:] = u
        self.x += self.row.dot(self.S)
        return Status.OK if self.x.dot(self.x) < DIVERGENCE**2 else Status.DIVERGED

    def states(self) -> np.ndarray:
        return self.to_states.dot(self.row)

    def readings(self) -> np.ndarray:
        return self.to_readings.dot(self.row)


@np.errstate(all="ignore")
def _top_rung(plants: Plants, step: float) -> np.ndarray:
    """Return the exact step of a linear plant. Unlike the kernel, this needs no compiling and suits a large order."""
    halvings = max(0, math.frexp(spectral_sizes(plants.A)[0] * step / TICK_REACH)[1])
    columns = Columns(coupled=(), driving=(1,) * len(plants.driving))
    for S in rungs_of(plants, step / 2**halvings, columns, CONSTANT, Boxes.without_variables(halvings + 1)):
        top = S[0, 0]
    return top


class _Integrator(Protocol):
    def advance(self, window: Window, outputs: np.ndarray, label: str) -> int: ...


class _IntegratedSteps:
    def __init__(
        self,
        simulator: Simulator,
        point: Point,
        step: float,
        sensors: np.ndarray,
        integrator: _Integrator,
        *,
        is_last_resort: bool = False,
    ) -> None:
        self.is_last_resort = is_last_resort
        self.simulator = simulator
        self.integrator = integrator
        self.edges = np.array([0, step])
        self.sensors = sensors
        self.D = Matrices(simulator.system, point).D
        self.u = np.zeros(simulator.system.inputs)
        self.observed = np.zeros(observed_size(simulator.system))

    def advance(self, u: list[float]) -> int:
        forcing = Forcing.of_levels(self.edges[1:], self.edges, np.array([u]))
        if not is_in_domain(self.simulator.given, forcing):
            return Status.DIVERGED
        window = with_settling(forcing.first) if self.simulator.is_singular else forcing.first
        observed = np.zeros((1, len(self.observed)))
        status = self.integrator.advance(window, observed, "stepping")
        if status == Status.OK:
            self.u = forcing.first.values[0]
            self.observed = observed[0] + self.D @ self.u if self.simulator.system.D.terms else observed[0]
        return status

    def states(self) -> np.ndarray:
        return self.observed

    def readings(self) -> np.ndarray:
        return self.sensors @ np.concatenate([self.observed, self.u])


class _InLanes:
    def __init__(self, lanes: Rosenbrock, point: Point, horizon: float, tolerance: float) -> None:
        self.lanes = lanes
        self.horizon = horizon
        self.batch = lanes.open_ended(point, tolerance)

    def advance(self, window: Window, outputs: np.ndarray, label: str) -> int:
        batch = self.batch._replace(outputs=outputs[None])
        self.lanes.advance(batch, [drive_of([window], [self.horizon])], self.lanes.workspace(1), label)
        return int(batch.status[0])
