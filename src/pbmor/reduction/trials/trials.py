"""Random trials: parameter points, horizons and inputs, and any model's outputs in them."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from pbmor.errors import SingularError
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.products import with_products
from pbmor.reduction.trials.demands import Demands
from pbmor.reduction.trials.quick_inputs import quick_inputs
from pbmor.reduction.trials.random_inputs import RandomInputs
from pbmor.reduction.trials.regime import QUICK_STEPS, Regime
from pbmor.simulation.kernels.lanes import LANES
from pbmor.simulation.midpoint import MIDDLES, STEPS, Schedule, stepped_outputs
from pbmor.simulation.runs import Runs
from pbmor.simulation.simulator import Simulator
from pbmor.spectrum.poles import DENSE_LIMIT
from pbmor.system.input_range import coupled_inputs
from pbmor.system.parameters import Points
from pbmor.system.system import System
from pbmor.threads import in_threads, thread_count

SIGNALS = 4  # of a trial. With a dense model they cost little, and find rare errors, as where inputs cancel
_MANY_PORTS = 48
_TYPICAL_POINTS = 4  # within the box of the parameters, besides its corners
_TYPICAL_TRIALS = 16  # at most, unless there are more typical runs
_JOINED = 4  # trials that become one, if only horizons that are nearly the same would tell them apart
_STEADY = 1e5  # settling times, that a trial lasts whose steps are steady states
_STEADY_WHILE_RINGING = 50  # for an integrator, whose steps cannot be far longer than the periods of a structure
_FINE_HALVINGS = 3  # where trials are cheap, in half of them: the steps underrate a transient below 1e-4 of the horizon
_MOST_PASSES = (
    6  # of an accurate simulation. Each takes up to twice the steps, and by then only rounding is left to chase
)
_FASTEST_RINGING = 1e5  # a frequency times the horizon, beyond which an oscillation is not followed
_MOST_WARPING = 1.25  # the factor by which the midpoint rule may slow an oscillation's decay, if that is ever seen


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
        signals = signals if is_stepped and has_driving_inputs(system) else 1
        if is_stepped and has_one_setting(system) and regime.has_one_time_scale:
            count = math.ceil(count / _JOINED)
            signals = _JOINED * signals
        points = random_points(system, count, rng)
        shares = rng.permutation((np.arange(count) + rng.random(count)) / count)
        horizons = regime.horizons[0] * (regime.horizons[-1] / regime.horizons[0]) ** shares
        if regime.demands.peaks is not None:
            horizons[1::3] = regime.briefest * (regime.horizons[0] / regime.briefest) ** shares[1::3]
        if regime.demands.steady_state:
            is_ringing = system.is_second_order and not is_stepped
            horizons[::3] = (_STEADY_WHILE_RINGING if is_ringing else _STEADY) * regime.settling_time
        return cls.at(system, regime, points, horizons, rng, is_stepped=is_stepped, signals=signals)

    @classmethod
    def at(
        cls,
        system: System,
        regime: Regime,
        points: Points,
        horizons: np.ndarray,
        rng: np.random.Generator,
        *,
        is_stepped: bool,
        signals: int,
    ) -> "Trials":
        """Draw only the inputs, for trials at those points and of those horizons."""
        count = len(points)
        drawn = RandomInputs.drawn(regime, horizons.repeat(signals), rng)
        horizons = drawn.horizons[::signals]
        inputs = drawn.at(MIDDLES, regime).reshape(count, signals, STEPS, -1)
        halvings = _halvings(regime.poles, horizons, STEPS) * ~regime.is_steady(horizons)
        if has_one_setting(system) and system.order <= DENSE_LIMIT:
            halvings[::2] = np.maximum(halvings[::2], _FINE_HALVINGS)
        schedule = Schedule.of(system, points, horizons, inputs, halvings)
        if is_stepped:
            return cls(schedule, None)
        forcings = [drawn.forcing(row, regime) for row in range(count)]
        return cls(schedule, _with_products(forcings, points, regime, is_filled=drawn.typical >= 0))

    @classmethod
    def quick(cls, system: System, regime: Regime, points: Points, signals: int, rng: np.random.Generator) -> "Trials":
        """Draw trials in fine steps, under narrow pulses and sampled drives."""
        count = len(points)
        horizons = np.full(count, regime.longest)
        if regime.shortest < regime.longest:  # the ends of the range come first
            shares = np.r_[0, 1, rng.random(count)][:count]
            horizons *= (regime.shortest / regime.longest) ** shares
        inputs = quick_inputs(regime, count * signals, rng, has_few_pieces=system.is_nonlinear)
        inputs = inputs.reshape(count, signals, QUICK_STEPS, -1)
        if not system.is_nonlinear:
            halvings = _halvings(regime.poles, horizons, QUICK_STEPS)
            return cls(Schedule.of(system, points, horizons, inputs, halvings), None)
        edges = np.linspace(0, 1, QUICK_STEPS + 1)
        times = np.r_[(edges[:-1] + edges[1:]) / 2, 1]
        levels = regime.dependent.filled(points[:, None], inputs[:, 0])
        forcings = [held(T * times, T * edges, u) for T, u in zip(horizons, levels, strict=True)]
        return cls.under(system, points, np.array(forcings))

    @classmethod
    def typical(cls, system: System, regime: Regime, rng: np.random.Generator) -> "Trials":
        """Return the user's own runs at their fine times, at corners of the parameters' ranges and within them."""
        runs = len(regime.fine_typical)
        points = rng.permutation(system.parameters.corners_and_spread(_TYPICAL_POINTS))
        count = min(len(points) * runs, max(_TYPICAL_TRIALS, runs))
        # Each run starts from another point, so that few trials meet all of them.
        turn, which = np.divmod(np.arange(count), runs)
        points = points[(turn + which * math.ceil(count / runs)) % len(points)]
        forcings = [regime.fine_typical[k] for k in which]
        return cls.under(system, points, _with_products(forcings, points, regime, is_filled=np.ones(count, bool)))

    @classmethod
    def under(cls, system: System, points: Points, forcings: np.ndarray) -> "Trials":
        """Return trials that are simulated accurately. The forcings have their products, and as many times each."""
        rows = (MIDDLES * len(forcings[0].times)).astype(int)
        inputs = np.array([[one.values[rows]] for one in forcings])
        horizons = np.array([one.horizon for one in forcings])
        return cls(Schedule.of(system, points, horizons, inputs, np.zeros(len(points), int)), forcings)

    @property
    def size(self) -> int:
        """The number of trials."""
        return len(self.schedule.points)

    @property
    def signals(self) -> int:
        """The number of signals in each trial."""
        return self.schedule.inputs.shape[1]

    @property
    def times(self) -> int:
        """The number of times at which outputs are compared."""
        return self.schedule.steps if self.forcings is None else len(self.forcings[0].times)

    @property
    def inputs(self) -> np.ndarray:
        """The inputs where outputs are compared, shape (trials, signals, times, inputs)."""
        return self.schedule.inputs if self.forcings is None else np.array([[one.values] for one in self.forcings])

    def as_runs(self, floors: np.ndarray | None) -> Runs:
        """Return the trials with forcings, as the integrators take them."""
        assert self.forcings is not None
        return Runs(self.schedule.points, list(self.forcings), np.arange(self.size), floors, most_passes=_MOST_PASSES)

    def take(self, rows: np.ndarray | slice) -> "Trials":
        """Return some of the trials."""
        return Trials(self.schedule.take(rows), None if self.forcings is None else self.forcings[rows])

    def joined(self, other: "Trials") -> "Trials":
        """Return these trials, followed by the others."""
        schedule = Schedule(*map(np.concatenate, zip(self.schedule, other.schedule, strict=True)))
        return Trials(schedule, None if self.forcings is None else np.r_[self.forcings, other.forcings])

    def moved(self, system: System, regime: Regime, points: Points) -> "Trials":
        """Return the trials with the same inputs at other points."""
        old = self.schedule
        schedule = Schedule.of(system, points, old.horizons, old.inputs, old.halvings)
        if self.forcings is None:
            return Trials(schedule, None)
        return Trials(schedule, _with_products(list(self.forcings), points, regime, is_filled=np.ones(self.size, bool)))

    def without_substeps(self) -> "Trials":
        """Return the trials in whole steps."""
        return Trials(self.schedule.without_substeps(), None)

    def random_weights(self, outputs: int, regime: Regime, rng: np.random.Generator) -> np.ndarray:
        """Return noise to drive the adjoint with, shape (trials, signals, steps, outputs). All decades weigh the same.

        The sums that stand for a field get none: they judge it only as long as no basis is built for them.
        """
        noise = rng.standard_normal((*self.schedule.inputs.shape[:3], outputs))
        noise[..., outputs - regime.demands.form.field_outputs :] = 0
        return idct(noise / _roots(noise), norm="ortho", axis=2)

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
            return np.full((self.size, 1, self.times, system.outputs), np.nan)


def random_points(system: System, count: int, rng: np.random.Generator) -> Points:
    """Errors peak on the faces of the parameter box, so half of all coordinates are pushed towards them."""
    unit = rng.random((count, len(system.parameters)))
    unit = np.where(rng.random(unit.shape) < 0.5, unit, rng.beta(0.25, 0.25, unit.shape))
    return system.parameters.from_unit_cube(unit)


def held(times: np.ndarray, edges: np.ndarray, levels: np.ndarray) -> Forcing:
    """Return the forcing that holds those levels between the edges, in as few pieces as it takes."""
    starts = np.r_[0, 1 + np.flatnonzero(np.diff(levels, axis=0).any(axis=1))]
    return Forcing.of_levels(times, np.r_[edges[starts], edges[-1]], levels[starts])


def to_half_derivative(states: np.ndarray) -> np.ndarray:
    """Overwrite the states with their cosine series over the steps, with the k-th term times the root of k + 1.

    The response to a step is then even over the decades. The axes are (trials, signals, steps, any).
    """
    series = dct(states, norm="ortho", axis=2, overwrite_x=True)
    series *= _roots(states)
    return series


def _roots(like: np.ndarray) -> np.ndarray:
    return np.sqrt(np.arange(1, like.shape[2] + 1))[:, None]


def _with_products(forcings: list[Forcing], points: Points, regime: Regime, *, is_filled: np.ndarray) -> np.ndarray:
    """Some forcings come with their products, which then need setting only if they vary with the parameters."""
    result = np.array(forcings)
    for row in np.flatnonzero(~is_filled | regime.dependent.vary_with_parameters):
        result[row] = result[row].mapped(
            functools.partial(with_products, dependent=regime.dependent, point=points[row])
        )
    return result


def trial_simulator(system: System) -> Simulator:
    """The search's models are in good units already, but for the velocities of a second-order one."""
    return Simulator(system, is_scaled=not system.is_second_order)


def work_per_step(system: System) -> float:
    """Return the operations in a step of an accurate simulation. They are infinite if the quick integrator declines."""
    lanes = trial_simulator(system).lanes
    return np.inf if lanes is None else lanes.work_per_step


def has_one_setting(system: System) -> bool:
    """Return whether the system is linear and has no parameters, so that trials differ only in their inputs."""
    return not (system.is_nonlinear or system.parameters or system.bilinear_inputs)


def has_driving_inputs(system: System) -> bool:
    """Return whether some input leaves the dynamics alone, so that the signals of a trial can differ."""
    return len(coupled_inputs(system)) < system.inputs - system.dependent_inputs.constants


def port_count(system: System, demands: Demands) -> int:
    """Return the number of inputs or that of outputs, whichever is less. The order of a reduced model grows with it."""
    return min(system.inputs, system.outputs - demands.form.field_outputs)


def has_many_ports(system: System, demands: Demands) -> bool:
    """Return whether a reduced model will have hundreds of states, and a surrogate more than it can hold."""
    return port_count(system, demands) > _MANY_PORTS


def _halvings(poles: np.ndarray, horizons: np.ndarray, steps: int) -> np.ndarray:
    """Return how often each trial's steps must be halved to follow the poles.

    A step h slows the decay at the frequency w by 1 + (w h / 2)^2. That is harmless while it still ends in the horizon.
    """
    w, decay = (np.outer(horizons, np.abs(part)) for part in (poles.imag, poles.real))
    allowed = 2 * np.sqrt(np.maximum(decay / 3, _MOST_WARPING) - 1)
    substeps = np.max(w * (w < _FASTEST_RINGING) / (steps * allowed), axis=1, initial=1)
    return np.ceil(np.log2(substeps)).astype(int)
