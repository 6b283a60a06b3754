"""Random trials: parameter points, horizons and inputs, and any model's outputs in them."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from pbmor.errors import SingularError
from pbmor.inputs.products import with_products
from pbmor.reduction.trials.demands import Demands
from pbmor.reduction.trials.random_inputs import RandomInputs
from pbmor.reduction.trials.regime import TIMES, Regime
from pbmor.simulation.kernels.lanes import LANES
from pbmor.simulation.midpoint import MIDDLES, STEPS, Schedule, stepped_outputs
from pbmor.simulation.runs import Runs
from pbmor.simulation.simulator import Simulator
from pbmor.spectrum.poles import DENSE_LIMIT
from pbmor.system.input_range import coupled_inputs
from pbmor.system.system import System
from pbmor.threads import in_threads, thread_count

SIGNALS = 4  # of a trial. With a dense model they cost little, and find rare errors, as where inputs cancel
_MANY_PORTS = 48
_JOINED = 4  # trials that become one, if only horizons that are nearly the same would tell them apart
_STEADY = 1e5  # settling times, that a trial lasts whose steps are steady states
_FINE_HALVINGS = 3  # where trials are cheap, in half of them: the steps underrate a transient below 1e-4 of the horizon
_FASTEST_RINGING = 1e5  # a frequency times the horizon, beyond which an oscillation is not followed
_MOST_WARPING = 1.25  # the factor by which the midpoint rule may slow an oscillation's decay, if that is ever seen
# Multiplies a sequence's k-th cosine by the root of k + 1. The response to a step is then even over the decades.
HALF_DERIVATIVE = np.arange(1, STEPS + 1)[:, None] ** 0.5 * dct(np.eye(STEPS), norm="ortho", axis=0)
_HALF_INTEGRAL = np.linalg.inv(HALF_DERIVATIVE)


class Trials(NamedTuple):
    """Trials are taken in the equal steps of their schedule. If they have forcings, they are simulated accurately."""

    schedule: Schedule
    forcings: np.ndarray | None  # (trials,), of Forcing

    @classmethod
    def drawn(
        cls,
        system: System,
        regime: Regime,
        count: int,
        rng: np.random.Generator,
        *,
        is_stepped: bool,
        signals: int = SIGNALS,
    ) -> "Trials":
        """Draw trials across the ranges of the parameters, the inputs and the horizon."""
        has_free_inputs = len(coupled_inputs(system)) < system.inputs - regime.has_offsets
        signals = signals if is_stepped and has_free_inputs else 1
        if is_stepped and has_one_setting(system) and "time_scale" not in regime.assumed:
            count = math.ceil(count / _JOINED)
            signals = _JOINED * signals
        # Errors peak on the faces of the parameter box, so half of all coordinates are pushed towards them.
        unit = rng.random((count, len(system.parameters)))
        unit = np.where(rng.random(unit.shape) < 0.5, unit, rng.beta(0.25, 0.25, unit.shape))
        shares = rng.permutation((np.arange(count) + rng.random(count)) / count)
        horizons = regime.horizons[0] * (regime.horizons[-1] / regime.horizons[0]) ** shares
        if regime.demands.peaks is not None:
            horizons[1::3] = regime.briefest * (regime.horizons[0] / regime.briefest) ** shares[1::3]
        if regime.demands.steady_state:
            horizons[::3] = _STEADY * regime.settling_time
        drawn = RandomInputs.drawn(regime, horizons.repeat(signals), rng)
        horizons = drawn.horizons[::signals]
        inputs = drawn.at(MIDDLES, regime).reshape(count, signals, STEPS, -1)
        points = system.parameters.from_unit_cube(unit)
        halvings = _halvings(regime.poles, horizons) * ~regime.is_steady(horizons)
        if has_one_setting(system) and system.order <= DENSE_LIMIT:
            halvings[::2] = np.maximum(halvings[::2], _FINE_HALVINGS)
        schedule = Schedule.of(system, points, horizons, inputs, halvings)
        if is_stepped:
            return cls(schedule, None)
        forcings = [drawn.forcing(row, regime) for row in range(count)]
        # The user's own inputs come with their products, unless those vary with the parameters.
        for row in np.flatnonzero((drawn.typical < 0) | regime.dependent.vary_with_parameters):
            rewrite = functools.partial(with_products, dependent=regime.dependent, point=points[row])
            forcings[row] = forcings[row].mapped(rewrite)
        return cls(schedule, np.array(forcings))

    @property
    def size(self) -> int:
        """The number of trials."""
        return len(self.schedule.points)

    @property
    def inputs(self) -> np.ndarray:
        """The inputs where outputs are compared, shape (trials, signals, times, inputs)."""
        return self.schedule.inputs if self.forcings is None else np.array([[one.values] for one in self.forcings])

    def as_runs(self, floors: np.ndarray | None) -> Runs:
        """Return the trials with forcings, as the integrators take them."""
        assert self.forcings is not None
        return Runs(self.schedule.points, list(self.forcings), np.arange(self.size), floors)

    def take(self, rows: np.ndarray | slice) -> "Trials":
        """Return some of the trials."""
        return Trials(self.schedule.take(rows), None if self.forcings is None else self.forcings[rows])

    def joined(self, other: "Trials") -> "Trials":
        """Return these trials, followed by the others."""
        schedule = Schedule(*map(np.concatenate, zip(self.schedule, other.schedule, strict=True)))
        return Trials(schedule, None if self.forcings is None else np.r_[self.forcings, other.forcings])

    def without_substeps(self) -> "Trials":
        """Return the trials in whole steps."""
        return Trials(self.schedule.without_substeps(), None)

    def random_weights(self, outputs: int, regime: Regime, rng: np.random.Generator) -> np.ndarray:
        """Return noise to drive the adjoint with, shape (trials, signals, steps, outputs). All decades weigh the same.

        The sums that stand for a field get none: they judge it only as long as no basis is built for them.
        """
        noise = rng.standard_normal((*self.schedule.inputs.shape[:3], outputs))
        noise[..., outputs - regime.demands.form.field_outputs :] = 0
        return _HALF_INTEGRAL @ noise

    def outputs(self, system: System, accuracy: float, floors: np.ndarray | None = None) -> np.ndarray:
        """Simulate. The result has the shape (trials, signals, times, outputs), and NaN where a trial fails.

        An accurate simulation meets `accuracy` in each output, whose size counts as at least its floor.
        """
        if self.forcings is None:
            return stepped_outputs(system, self.schedule)
        simulator = trial_simulator(system)
        runs = self.as_runs(None if floors is None else floors[:, 0])
        parts = np.array_split(np.arange(self.size), max(1, min(thread_count(), self.size // LANES)))
        try:
            return np.vstack(in_threads(lambda rows: simulator(runs.take(rows), accuracy).outputs, parts))[:, None]
        except SingularError:
            return np.full((self.size, 1, TIMES, system.outputs), np.nan)


def trial_simulator(system: System) -> Simulator:
    """The search's models are in good units already, but for the velocities of a second-order one."""
    return Simulator(system, is_scaled=not system.is_second_order)


def has_one_setting(system: System) -> bool:
    """Return whether the system is linear and has no parameters, so that trials differ only in their inputs."""
    return not (system.is_nonlinear or system.parameters or system.bilinear_inputs)


def port_count(system: System, demands: Demands) -> int:
    """Return the number of inputs or that of outputs, whichever is less. The order of a reduced model grows with it."""
    return min(system.inputs, system.outputs - demands.form.field_outputs)


def has_many_ports(system: System, demands: Demands) -> bool:
    """Return whether a reduced model will have hundreds of states, and a surrogate more than it can hold."""
    return port_count(system, demands) > _MANY_PORTS


def _halvings(poles: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """Return how often each trial's steps must be halved to follow the poles.

    A step h slows the decay at the frequency w by 1 + (w h / 2)^2. That is harmless while it still ends in the horizon.
    """
    w, decay = (np.outer(horizons, np.abs(part)) for part in (poles.imag, poles.real))
    allowed = 2 * np.sqrt(np.maximum(decay / 3, _MOST_WARPING) - 1)
    substeps = np.max(w * (w < _FASTEST_RINGING) / (STEPS * allowed), axis=1, initial=1)
    return np.ceil(np.log2(substeps)).astype(int)
