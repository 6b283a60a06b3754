"""Random test drives of the full model, against which candidates are judged."""

from typing import NamedTuple

import numpy as np

from pbmor.analysis.scaling import well_scaled
from pbmor.errors import PbmorError, warn
from pbmor.reduction.bases import Report
from pbmor.reduction.output_sizes import (
    counted_sizes,
    expected_sizes,
    far_exceeds,
    gains,
    is_usable,
    own_sizes,
    passed_on,
    root_mean_square,
)
from pbmor.reduction.random_inputs import RandomInputs
from pbmor.reduction.usage import Usage, usage_of
from pbmor.simulation.cases import Cases
from pbmor.simulation.kernels.lanes import LANES
from pbmor.simulation.simulator import Simulator
from pbmor.simulation.stepped import stepped_outputs
from pbmor.system.elimination import regular_form
from pbmor.system.input_range import about_resting_input
from pbmor.system.matrices import Matrices
from pbmor.system.offsets import at_rest, has_offsets
from pbmor.system.system import System
from pbmor.threads import in_threads, thread_count

_ROUGH_ACCURACY = 0.05
_ESTIMATE_TRIALS = 32
_ESTIMATE_ACCURACY = 1e-5


class Trials(NamedTuple):
    """A trial's error is the largest relative L2 error of any one output.

    Stepped trials take the same few steps with both models, which is quick. The others are simulated accurately.
    """

    cases: Cases
    outputs: np.ndarray  # (cases, times, outputs)
    sizes: np.ndarray  # (cases, outputs): what each error is relative to
    is_stepped: bool

    def errors(self, rom: System, accuracy: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(root_mean_square(self._gaps(rom, accuracy)) / self.sizes, nan=np.inf).max(axis=1)

    def misfits(self, rom: System, accuracy: float) -> np.ndarray:
        """Relative, with their signs. Shape (cases, times, outputs)."""
        return self._gaps(rom, accuracy) / self.sizes[:, None]

    def _gaps(self, rom: System, accuracy: float) -> np.ndarray:
        cases = self.cases._replace(floors=self.sizes)
        return simulated_outputs(rom, cases, accuracy, is_stepped=self.is_stepped) - self.outputs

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


class Draws(NamedTuple):
    """Trials that have not been simulated. Unlike `Cases`, they are cheap by the thousand."""

    points: np.ndarray  # (trials, parameters)
    inputs: RandomInputs

    @classmethod
    def drawn(cls, fom: System, usage: Usage, count: int, rng: np.random.Generator) -> "Draws":
        # Errors peak on the faces of the parameter box, so half of all coordinates are pushed towards them.
        unit = rng.random((count, len(fom.parameters)))
        unit = np.where(rng.random(unit.shape) < 0.5, unit, rng.beta(0.25, 0.25, unit.shape))
        return cls(points=fom.parameters.from_unit_cube(unit), inputs=RandomInputs.drawn(usage, count, rng))

    def take(self, rows: np.ndarray | slice) -> "Draws":
        return Draws(points=self.points[rows], inputs=self.inputs.take(rows))

    def joined(self, other: "Draws") -> "Draws":
        inputs = RandomInputs(*map(np.concatenate, zip(self.inputs, other.inputs, strict=True)))
        return Draws(points=np.vstack([self.points, other.points]), inputs=inputs)

    def cases(self, usage: Usage) -> Cases:
        rows = range(len(self.points))
        return Cases(
            points=self.points, forcings=[self.inputs.forcing(row, usage) for row in rows], which=np.array(rows)
        )


def draw_cases(fom: System, usage: Usage, count: int, rng: np.random.Generator) -> Cases:
    return Draws.drawn(fom, usage, count, rng).cases(usage)


def run_trials(
    fom: System,
    usage: Usage,
    cases: Cases,
    accuracy: float,
    *,
    is_stepped: bool = False,
    mention_failures: bool = False,
) -> Trials:
    """Without those in which the outputs vanish or run away."""
    trials, usable = _all_trials(fom, usage, cases, accuracy, is_stepped=is_stepped)
    if mention_failures and usable.any() and (failed := np.isnan(trials.outputs).any(axis=(1, 2)).sum()):
        warn(
            f"the full model blows up in {failed} of {cases.size} random trials, and the result holds only where it "
            "does not: check input_range and time_scale"
        )
    if not usable.any():
        raise PbmorError("in every trial the full model's outputs vanish or run away: check input_range and time_scale")
    tried = {cases.forcings[which] for which in cases.which}
    lost = tried - {cases.forcings[which] for which in cases.which[usable]}
    for number, forcing in enumerate(usage.typical, 1):
        if forcing in lost:
            warn(f"typical_inputs, run {number}: the full model's outputs vanish or run away, so it is left out")
    return trials.take(np.flatnonzero(usable))


def without_runaways(fom: System, small: System, usage: Usage, cases: Cases) -> Cases:
    """Long steps hide a quick instability. So a small model names the suspects, and the full one is asked."""
    usable = _all_trials(small, usage, cases, _ROUGH_ACCURACY, is_stepped=False)[1]
    if (suspects := np.flatnonzero(~usable)).size:
        usable[suspects] = _all_trials(fom, usage, cases.take(suspects), _ROUGH_ACCURACY, is_stepped=False)[1]
    return cases.take(np.flatnonzero(usable)) if usable.any() else cases


def _all_trials(
    fom: System, usage: Usage, cases: Cases, accuracy: float, *, is_stepped: bool
) -> tuple[Trials, np.ndarray]:
    """And which of them are usable."""

    forcings = [cases.forcings[which] for which in cases.which]

    def gains_in(row: int) -> np.ndarray:
        return gains(Matrices(fom, cases.points[row]), forcings[row].times[-1], usage)

    all_gains = np.array(in_threads(gains_in, range(cases.size)))
    values = np.array([forcing.values for forcing in forcings])
    expected = expected_sizes(all_gains, values, usage)
    floors = counted_sizes(0 * expected, expected, usage)
    outputs = simulated_outputs(fom, cases._replace(floors=floors), accuracy, is_stepped=is_stepped)
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = own_sizes(outputs, usage)
        usable = is_usable(sizes, usage)
        suspects = np.flatnonzero(usable & far_exceeds(sizes, passed_on(all_gains, values), usage))
    # A resonance is no runaway. With H, outputs may far exceed the linear part's, and a runaway fails by itself.
    if fom.bilinear_inputs and not fom.H.terms and suspects.size:
        linear_part = about_resting_input(fom).replaced(N=None)
        linear = simulated_outputs(linear_part, cases.take(suspects), _ROUGH_ACCURACY, is_stepped=is_stepped)
        usable[suspects] = ~far_exceeds(sizes[suspects], root_mean_square(linear), usage)
    trials = Trials(cases=cases, outputs=outputs, sizes=counted_sizes(sizes, expected, usage), is_stepped=is_stepped)
    return trials, usable


def error_estimate(fom: System, rom: System) -> Report:
    """The worst error of any reduced model on random trials, and what was assumed for them."""
    fom, rom = regular_form(fom), regular_form(rom)
    if has_offsets(fom) or has_offsets(rom):
        fom, rom = at_rest(fom), at_rest(rom)
    fom = well_scaled(fom)
    usage = usage_of(fom, None, None)
    cases = draw_cases(fom, usage, _ESTIMATE_TRIALS, np.random.default_rng(0))
    errors = run_trials(fom, usage, cases, _ESTIMATE_ACCURACY).errors(well_scaled(rom), _ESTIMATE_ACCURACY)
    return {"estimated_error": float(errors.max())} | ({"assumed": usage.assumed} if usage.assumed else {})


def simulated_outputs(system: System, cases: Cases, accuracy: float, *, is_stepped: bool) -> np.ndarray:
    simulator = Simulator(system, well_scaled) if system.is_second_order else Simulator(system)

    def of_some(rows: np.ndarray) -> np.ndarray:
        some = cases.take(rows)
        return stepped_outputs(system, some) if is_stepped else simulator(some, accuracy).outputs

    if is_stepped:  # its products round differently with the number of rows, so that must not follow the threads
        parts = np.split(np.arange(cases.size), range(2 * LANES, cases.size, 2 * LANES))
    else:
        parts = np.array_split(np.arange(cases.size), max(1, min(thread_count(), cases.size // LANES)))
    return np.vstack(in_threads(of_some, parts))
