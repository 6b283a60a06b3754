"""Random test drives of the full model, against which candidates are judged."""

from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.usage import SMALL_OUTPUT, Usage, predicted_size, usage_of
from pbmor.simulation.cases import Cases
from pbmor.simulation.forcing import Forcing
from pbmor.simulation.simulator import Simulator
from pbmor.system.system import System
from pbmor.threads import in_threads, thread_count

TIMES = 101
MOST_CYCLES = 4.0
RUNAWAY = 30.0  # an output this far above the prediction: the input has destabilised the full model


class Trials(NamedTuple):
    cases: Cases
    outputs: np.ndarray
    sizes: np.ndarray  # what each error is relative to

    def errors(self, rom: System, accuracy: float) -> np.ndarray:
        misfit = np.linalg.norm(_outputs(rom, self.cases, accuracy) - self.outputs, axis=(1, 2))
        return np.nan_to_num(misfit / self.sizes, nan=np.inf)

    def take(self, rows: np.ndarray) -> "Trials":
        return Trials(self.cases.take(rows), self.outputs[rows], self.sizes[rows])

    def joined(self, other: "Trials") -> "Trials":
        first, second = self.cases, other.cases
        which = np.r_[first.which, second.which + len(first.forcings)]
        cases = Cases(np.vstack([first.points, second.points]), [*first.forcings, *second.forcings], which)
        return Trials(cases, np.vstack([self.outputs, other.outputs]), np.r_[self.sizes, other.sizes])


def draw_cases(fom: System, usage: Usage, count: int, rng: np.random.Generator) -> Cases:
    # Errors peak on the faces of the parameter box, so half of all coordinates are pushed towards them.
    unit = rng.random((count, len(fom.parameters)))
    unit = np.where(rng.random(unit.shape) < 0.5, unit, rng.beta(0.25, 0.25, unit.shape))
    shares = rng.permutation((np.arange(count) + rng.random(count)) / count)
    horizons = usage.horizons[0] * (usage.horizons[-1] / usage.horizons[0]) ** shares
    forcings = [_random_forcing(usage, horizon, rng) for horizon in horizons]
    return Cases(fom.parameters.from_unit_cube(unit), forcings, np.arange(count))


def run_trials(fom: System, usage: Usage, cases: Cases, accuracy: float) -> Trials:
    def expected(row: int) -> float:
        point, forcing = cases.points[row], cases.forcings[cases.which[row]]
        own = predicted_size(fom, point, forcing, forcing.times[-1])
        return max(own, usage.least_size(fom, point, forcing) / SMALL_OUTPUT)

    outputs, predicted = (
        _outputs(fom, cases, accuracy),
        np.sqrt(TIMES) * np.array(in_threads(expected, range(cases.size))),
    )
    sizes = np.linalg.norm(outputs, axis=(1, 2))
    runaway = (sizes > RUNAWAY * predicted) & (predicted > 0) & bool(fom.bilinear_inputs)
    usable = np.flatnonzero((sizes > 0) & ~runaway)
    if not usable.size:
        raise PbmorError("in every trial the full model's outputs vanish or run away: check input_range and time_scale")
    return Trials(cases, outputs, np.maximum(sizes, SMALL_OUTPUT * predicted)).take(usable)


def estimated_error(fom: System, rom: System, count: int = 32) -> float:
    """The worst error of any reduced model on random trials."""
    usage = usage_of(fom, None, None)
    return float(
        run_trials(fom, usage, draw_cases(fom, usage, count, np.random.default_rng(0)), 1e-5).errors(rom, 1e-5).max()
    )


def _random_forcing(usage: Usage, horizon: float, rng: np.random.Generator) -> Forcing:
    """Each input is a step, or a sine wave between two levels. Now and then all inputs move as one."""
    bounds = usage.input_range(horizon)
    shared = rng.random() < 0.2
    count = 1 if shared else len(bounds)
    levels = bounds[:, :1] + rng.beta(0.6, 0.6, (count, 2)) * np.diff(bounds)
    if rng.random() < 0.25:
        levels = np.clip(levels * usage.smallest_amplitude ** rng.random(), bounds[:, :1], bounds[:, 1:])
    swing = np.diff(levels)[:, 0] / 2 * (rng.random(count) < 0.6)
    cycles = MOST_CYCLES * 30 ** -rng.random(count)
    times = np.linspace(0, horizon, TIMES)
    return Forcing.of_waves(
        times, levels[:, 0] + swing, swing, 2 * np.pi * cycles / horizon, rng.uniform(0, 2 * np.pi, count)
    )


def _outputs(system: System, cases: Cases, accuracy: float) -> np.ndarray:
    simulator = Simulator(system)
    parts = np.array_split(np.arange(cases.size), max(1, min(thread_count(), cases.size // 8)))
    return np.vstack(in_threads(lambda rows: simulator(cases.take(rows), accuracy).outputs, parts))
