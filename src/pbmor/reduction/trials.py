"""Random test drives of the full model, against which candidates are judged."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.scaling import well_scaled
from pbmor.errors import PbmorError
from pbmor.reduction.bases import Report
from pbmor.reduction.usage import SMALL_OUTPUT, Usage, predicted_outputs, usage_of
from pbmor.simulation.cases import Cases
from pbmor.simulation.forcing import Forcing
from pbmor.simulation.simulator import Simulator
from pbmor.system.system import System
from pbmor.threads import in_threads, thread_count

TIMES = 101
MOST_CYCLES = 4.0
RUNAWAY = 30.0  # an output this far above the prediction: the input has destabilised the full model
_ESTIMATE_TRIALS = 32
_ESTIMATE_ACCURACY = 1e-5


class Trials(NamedTuple):
    """An error is the worst of one or two measures: in the outputs' own units, and with all made equally large."""

    cases: Cases
    outputs: np.ndarray  # (cases, times, outputs)
    weights: np.ndarray  # (measures, outputs)
    sizes: np.ndarray  # (cases, measures): what each error is relative to

    def errors(self, rom: System, accuracy: float) -> np.ndarray:
        misfit = _norms(_outputs(rom, self.cases, accuracy) - self.outputs, self.weights)
        return np.nan_to_num(misfit / self.sizes, nan=np.inf).max(axis=1)

    def take(self, rows: np.ndarray) -> "Trials":
        return self._replace(cases=self.cases.take(rows), outputs=self.outputs[rows], sizes=self.sizes[rows])

    def joined(self, other: "Trials") -> "Trials":
        first, second = self.cases, other.cases
        cases = Cases(
            points=np.vstack([first.points, second.points]),
            forcings=[*first.forcings, *second.forcings],
            which=np.r_[first.which, second.which + len(first.forcings)],
        )
        outputs = np.vstack([self.outputs, other.outputs])
        return self._replace(cases=cases, outputs=outputs, sizes=np.vstack([self.sizes, other.sizes]))


def draw_cases(fom: System, usage: Usage, count: int, rng: np.random.Generator) -> Cases:
    # Errors peak on the faces of the parameter box, so half of all coordinates are pushed towards them.
    unit = rng.random((count, len(fom.parameters)))
    unit = np.where(rng.random(unit.shape) < 0.5, unit, rng.beta(0.25, 0.25, unit.shape))
    shares = rng.permutation((np.arange(count) + rng.random(count)) / count)
    horizons = usage.horizons[0] * (usage.horizons[-1] / usage.horizons[0]) ** shares
    forcings = [_random_forcing(usage, horizon, rng) for horizon in horizons]
    return Cases(points=fom.parameters.from_unit_cube(unit), forcings=forcings, which=np.arange(count))


def run_trials(fom: System, usage: Usage, cases: Cases, accuracy: float) -> Trials:
    weights = np.unique([np.ones(fom.outputs), usage.output_weights], axis=0)

    def expected(row: int) -> np.ndarray:
        point, forcing = cases.points[row], cases.forcings[cases.which[row]]
        own = predicted_outputs(fom, point, forcing, forcing.times[-1])
        least = usage.least_outputs(fom, point, forcing) / SMALL_OUTPUT
        return np.maximum(norm(weights * own, axis=1), norm(weights * least, axis=1))

    outputs = _outputs(fom, cases, accuracy)
    predicted = np.sqrt(TIMES) * np.array(in_threads(expected, range(cases.size)))
    sizes = _norms(outputs, weights)
    runaway = ((sizes > RUNAWAY * predicted) & (predicted > 0)).all(axis=1) & bool(fom.bilinear_inputs)
    usable = np.flatnonzero((sizes > 0).all(axis=1) & ~runaway)
    if not usable.size:
        raise PbmorError("in every trial the full model's outputs vanish or run away: check input_range and time_scale")
    sizes = np.maximum(sizes, SMALL_OUTPUT * predicted)
    return Trials(cases=cases, outputs=outputs, weights=weights, sizes=sizes).take(usable)


def error_estimate(fom: System, rom: System) -> Report:
    """The worst error of any reduced model on random trials, and what was assumed for them."""
    fom = well_scaled(fom)
    usage = usage_of(fom, None, None)
    cases = draw_cases(fom, usage, _ESTIMATE_TRIALS, np.random.default_rng(0))
    errors = run_trials(fom, usage, cases, _ESTIMATE_ACCURACY).errors(well_scaled(rom), _ESTIMATE_ACCURACY)
    return {"estimated_error": float(errors.max())} | ({"assumed": usage.assumed} if usage.assumed else {})


def _norms(outputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Shape (cases, measures)."""
    return np.column_stack([norm(outputs * measure, axis=(1, 2)) for measure in weights])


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
