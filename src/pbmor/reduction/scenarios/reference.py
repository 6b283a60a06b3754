"""The model that others are compared with, its results in some runs, and the one measure of an error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.linalg.large import LARGE_ORDER
from pbmor.reduction.scenarios.output_sizes import (
    counted_sizes,
    expected_sizes,
    far_exceeds,
    is_usable,
    linear_gains,
    own_sizes,
    passed_on,
    root_mean_square,
)
from pbmor.reduction.scenarios.runs import SIGNALS, Runs
from pbmor.reduction.scenarios.usage import Usage
from pbmor.system.input_range import about_resting_input
from pbmor.system.system import System, is_bilinear

_ROUGH_ACCURACY = 0.05
_UNREACHED = 1e-3  # of the floor under an output's size


class Results(NamedTuple):
    """What the reference does in some runs. A run's error is the largest relative L2 error of any one output."""

    runs: Runs
    outputs: np.ndarray  # (runs, signals, times, outputs)
    sizes: np.ndarray  # (runs, signals, outputs): what errors are relative to; infinite where they do not count
    accuracy: float  # of accurate simulations

    def errors(self, model: System) -> np.ndarray:
        """Simulate the model, and return its error in each run."""
        return self.errors_of(self.runs.outputs(model, self.accuracy, self.sizes))

    def errors_of(self, outputs: np.ndarray) -> np.ndarray:
        """Return the error of those outputs in each run. It is infinite where they have failed."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(root_mean_square(self.misfits(outputs)), nan=np.inf, posinf=np.inf).max(axis=(1, 2))

    def misfits(self, outputs: np.ndarray) -> np.ndarray:
        """Return the relative errors at each time, with their signs."""
        sizes = self.sizes[:, :, None]
        with np.errstate(all="ignore"):
            return np.where(np.isinf(sizes), 0, (outputs - self.outputs) / sizes)

    @property
    def counts(self) -> np.ndarray:
        """Which runs count: those in which the reference's outputs neither vanish nor run away."""
        return np.isfinite(self.sizes).any(axis=(1, 2))

    @property
    def signals(self) -> int:
        """The number of signals that count."""
        return int(np.isfinite(self.sizes).any(axis=2).sum())

    def take(self, rows: np.ndarray | slice) -> "Results":
        """Return the results of some of the runs."""
        return self._replace(runs=self.runs.take(rows), outputs=self.outputs[rows], sizes=self.sizes[rows])

    def joined(self, other: "Results") -> "Results":
        """Return these results, followed by the others."""
        outputs, sizes = np.vstack([self.outputs, other.outputs]), np.vstack([self.sizes, other.sizes])
        return self._replace(runs=self.runs.joined(other.runs), outputs=outputs, sizes=sizes)


class Reference(NamedTuple):
    """The full model, or one that is far more accurate than those it is compared with."""

    system: System
    usage: Usage
    accuracy: float  # of accurate simulations

    def draw(self, count: int, rng: np.random.Generator) -> Runs:
        """Return fresh runs. Equal steps can follow neither a nonlinear term nor all that a user's inputs may do."""
        is_stepped = is_bilinear(self.system) and not self.usage.typical
        signals = SIGNALS if self.system.order < LARGE_ORDER else 1
        return Runs.drawn(self.system, self.usage, count, rng, is_stepped=is_stepped, signals=signals)

    def results(self, runs: Runs, simulate: Callable[[np.ndarray], np.ndarray] | None = None) -> Results:
        """Simulate, and find what errors are relative to. A caller's own `simulate` takes the outputs' floors."""
        system, usage, inputs = self.system, self.usage, runs.inputs
        gains = linear_gains(system, runs.schedule, usage)[:, None]
        expected = expected_sizes(gains, inputs, usage)
        floors = counted_sizes(0 * expected, expected, usage)
        outputs = simulate(floors) if simulate else runs.outputs(system, self.accuracy, floors)
        with np.errstate(all="ignore"):
            sizes = own_sizes(outputs, usage)
            usable = is_usable(sizes, usage)
            # With H, outputs may far exceed the linear part's, and a runaway fails by itself.
            if system.bilinear_inputs and is_bilinear(system):
                suspects = usable & far_exceeds(sizes, passed_on(gains, inputs), usage)
                if (rows := np.flatnonzero(suspects.any(axis=1))).size:  # a resonance is no runaway
                    linear = runs.take(rows).outputs(about_resting_input(system).replaced(N=None), _ROUGH_ACCURACY)
                    usable[rows] &= ~(suspects[rows] & far_exceeds(sizes[rows], root_mean_square(linear), usage))
            sizes = np.where(usable[..., None], counted_sizes(sizes, expected, usage), np.inf)
        return Results(runs=runs, outputs=outputs, sizes=sizes, accuracy=self.accuracy)

    def checked(self, results: Results) -> Results:
        """Return the results that count, and tell the user what is left out."""
        runs, counts = results.runs, results.counts
        if not counts.any():
            raise PbmorError(
                "in every trial the full model's outputs vanish or run away: check input_range and time_scale"
            )
        if not is_bilinear(self.system) and (failed := np.isnan(results.outputs).any(axis=(1, 2, 3)).sum()):
            warn(
                f"the full model blows up in {failed} of {runs.size} random trials, and the result holds only where it "
                "does not: check input_range and time_scale"
            )
        if np.nanmax(root_mean_square(results.outputs)[counts] / results.sizes[counts]) < _UNREACHED:
            warn("in no trial does a signal reach the outputs, so the result says nothing: give a longer time_scale")
        for number, forcing in enumerate(self.usage.typical, 1):
            if (its_runs := counts[runs.forcings == forcing]).size and not its_runs.any():
                warn(f"typical_inputs, run {number}: the full model's outputs vanish or run away, so it is left out")
        return results.take(np.flatnonzero(counts))
