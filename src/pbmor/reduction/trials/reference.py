"""The model that others are compared with, its results in some runs, and the one measure of an error."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.linalg.large import LARGE_ORDER
from pbmor.reduction.trials.demands import own_outputs, shared_out
from pbmor.reduction.trials.output_sizes import (
    counted_sizes,
    expected_sizes,
    far_exceeds,
    is_usable,
    linear_gains,
    own_sizes,
    passed_on,
    root_mean_square,
)
from pbmor.reduction.trials.runs import SIGNALS, Runs, has_many_ports
from pbmor.reduction.trials.usage import Usage
from pbmor.system.input_range import about_resting_input
from pbmor.system.system import System, is_bilinear

_ROUGH_ACCURACY = 0.05
_UNREACHED = 1e-3  # of the floor under an output's size


class Results(NamedTuple):
    """What the reference does in some runs.

    A run's error is the largest relative L2 error of any one output, or its error at any time over `peaks`.
    """

    runs: Runs
    outputs: np.ndarray  # (runs, signals, times, outputs)
    sizes: np.ndarray  # (runs, signals, outputs): what errors are relative to; infinite where they do not count
    peaks: np.ndarray  # likewise
    accuracy: float  # of accurate simulations

    def errors(self, model: System) -> np.ndarray:
        """Simulate the model, and return its error in each run."""
        return self.errors_of(self.runs.outputs(model, self.accuracy, self.sizes))

    def errors_of(self, outputs: np.ndarray) -> np.ndarray:
        """Return the error of those outputs in each run. It is infinite where they have failed."""
        with np.errstate(all="ignore"):
            errors = root_mean_square(self.misfits(outputs))
            if (has_peak := np.isfinite(self.peaks)).any():
                errors = np.maximum(errors, np.where(has_peak, abs(outputs - self.outputs).max(axis=2) / self.peaks, 0))
            return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=(1, 2))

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
        return Results(self.runs.take(rows), self.outputs[rows], self.sizes[rows], self.peaks[rows], self.accuracy)

    def joined(self, other: "Results") -> "Results":
        """Return these results, followed by the others."""
        arrays = {key: np.vstack([getattr(self, key), getattr(other, key)]) for key in ("outputs", "sizes", "peaks")}
        return Results(runs=self.runs.joined(other.runs), accuracy=self.accuracy, **arrays)


class Reference(NamedTuple):
    """The full model, or one that is far more accurate than those it is compared with."""

    system: System
    usage: Usage
    accuracy: float  # of accurate simulations

    def draw(self, count: int, rng: np.random.Generator) -> Runs:
        """Return fresh runs. Equal steps can follow neither a nonlinear term nor all that a user's inputs may do."""
        is_stepped = is_bilinear(self.system) and not self.usage.typical
        signals = SIGNALS if self.system.order < LARGE_ORDER or has_many_ports(self.system) else 1
        return Runs.drawn(self.system, self.usage, count, rng, is_stepped=is_stepped, signals=signals)

    def results(self, runs: Runs, simulate: Callable[[Any], np.ndarray] | None = None) -> Results:
        """Simulate, and find what errors are relative to. A caller's own `simulate` takes any floors of the outputs."""
        system, usage, inputs = self.system, self.usage, runs.inputs
        simulate = simulate or functools.partial(runs.outputs, system, self.accuracy)
        if system.pointwise:  # the gain at the start may be far above all that a law allows, as with a diode
            outputs = simulate(None)
            expected = root_mean_square(outputs)
            floors = counted_sizes(0 * expected, expected, usage)
        else:
            gains = linear_gains(system, runs.schedule, usage)[:, None]
            expected = expected_sizes(gains, inputs, usage)
            outputs = simulate(floors := counted_sizes(0 * expected, expected, usage))
        with np.errstate(all="ignore"):
            sizes = own_sizes(outputs, runs.schedule.horizons, usage)
            usable = is_usable(sizes, usage)
            # With H, outputs may far exceed the linear part's, and a runaway fails by itself.
            if system.bilinear_inputs and is_bilinear(system):
                suspects = usable & far_exceeds(sizes, passed_on(gains, inputs), usage)
                if (rows := np.flatnonzero(suspects.any(axis=1))).size:  # a resonance is no runaway
                    linear = runs.take(rows).outputs(about_resting_input(system).replaced(N=None), _ROUGH_ACCURACY)
                    usable[rows] &= ~(suspects[rows] & far_exceeds(sizes[rows], root_mean_square(linear), usage))
            demanded = self._demanded(runs, outputs, counted_sizes(sizes, expected, usage), floors)
        sizes, peaks = np.where(usable[..., None], demanded, np.inf)
        return Results(runs=runs, outputs=outputs, sizes=sizes, peaks=peaks, accuracy=self.accuracy)

    def real_outputs(self, runs: Runs, outputs: np.ndarray, count: int) -> np.ndarray:
        """Return the user's outputs, of which there are so many. They lack what is constant."""
        system, products = self.system, self.usage.products
        outputs = outputs[..., own_outputs(system, count)]
        if not products or (factors := self._output_factors(runs)) is None:
            return outputs
        if system.marks.left_out:
            values = system.parameters.columns(runs.schedule.points)
            outputs = outputs + system.marks.left_out.at_points(values, runs.size)[:, None].mT
        return products.joined(outputs, factors)

    def _output_factors(self, runs: Runs) -> np.ndarray | None:
        if not (products := self.usage.products) or not products.outputs:
            return None
        return products.output_factors(runs.schedule.points[:, None, None], runs.inputs)

    def _demanded(self, runs: Runs, outputs: np.ndarray, sizes: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Return `Results.sizes` and `peaks`, from the sizes that each output would have by itself."""
        system, usage, horizons = self.system, self.usage, runs.schedule.horizons
        products, demands, factors = usage.products, usage.demands, self._output_factors(runs)
        if products and factors is not None:  # the parts of an output may cancel, so its own size counts for them
            own = own_outputs(system, products.real_outputs)
            real = own_sizes(self.real_outputs(runs, outputs, products.real_outputs), horizons, usage)
            real = np.maximum(real, products.joined(floors[..., own], root_mean_square(factors)))
            is_mixed = np.r_[products.sums.any(axis=0), [True] * len(products.outputs)]
            shares = shared_out(real, products, factors)
            sizes[..., own] = np.where(is_mixed & (shares > 0), shares, sizes[..., own])
        peaks, relative = np.full(sizes.shape, np.inf), np.full(sizes.shape, demands.relative)
        if demands.peaks is not None:
            own = own_outputs(system, len(demands.peaks))
            peaks[..., own] = shared_out(demands.peaks, products, factors)
            if np.isinf(demands.relative):  # a field is then as accurate, for its size, as the outputs
                relative[..., own.stop :] = (peaks / sizes).min(axis=-1, keepdims=True)
            relative[usage.is_brief(horizons)] = np.inf
        return np.array([np.minimum(relative * sizes, peaks), peaks])

    def checked(self, results: Results) -> Results:
        """Return the results that count, and tell the user what is left out."""
        runs, counts = results.runs, results.counts
        if not counts.any():
            raise PbmorError(
                "in every trial the full model's outputs vanish or run away: check input_range and time_scale"
            )
        if not is_bilinear(self.system) and (failed := np.isnan(results.outputs).any(axis=(1, 2, 3)).sum()):
            how = "blows up or leaves a law's domain" if self.system.pointwise else "blows up"
            warn(
                f"the full model {how} in {failed} of {runs.size} random trials, and the result holds only where it "
                "does not: check input_range and time_scale"
            )
        if np.nanmax(root_mean_square(results.outputs)[counts] / results.sizes[counts]) < _UNREACHED:
            warn("in no trial does a signal reach the outputs, so the result says nothing: give a longer time_scale")
        for number, forcing in enumerate(self.usage.typical, 1):
            if (its_runs := counts[runs.forcings == forcing]).size and not its_runs.any():
                warn(f"typical_inputs, run {number}: the full model's outputs vanish or run away, so it is left out")
        return results.take(np.flatnonzero(counts))
