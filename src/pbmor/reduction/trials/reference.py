"""The model that others are compared with, its results in some trials, and the one measure of an error."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError, warn
from pbmor.linalg.large import LARGE_ORDER
from pbmor.reduction.trials.output_sizes import (
    beyond_rounding,
    counted_sizes,
    expected_sizes,
    far_exceeds,
    is_usable,
    linear_gains,
    own_sizes,
    passed_on,
    root_mean_square,
)
from pbmor.reduction.trials.regime import Regime
from pbmor.reduction.trials.trials import SIGNALS, Trials, has_driving_inputs, has_many_ports
from pbmor.system.linear_part import about_resting_input
from pbmor.system.parameters import Points
from pbmor.system.system import System

_ROUGH_ACCURACY = 0.05
_UNREACHED = 1e-3  # of the floor under an output's size


class Results(NamedTuple):
    """What the reference does in some trials.

    A trial's error is the largest relative L2 error of any one output, or its error at any time over `peaks`.
    """

    trials: Trials
    outputs: np.ndarray  # (trials, signals, times, outputs)
    sizes: np.ndarray  # (trials, signals, outputs): what errors are relative to; infinite where they do not count
    peaks: np.ndarray  # likewise
    accuracy: float  # of accurate simulations

    def errors(self, model: System) -> np.ndarray:
        """Simulate the model, and return its error in each trial."""
        return self.errors_of(self.outputs_of(model))

    def outputs_of(self, model: System) -> np.ndarray:
        """Simulate the model. That is accurate in the mean square, which a single time may exceed by the root below."""
        floors = np.minimum(self.sizes, self.peaks / np.sqrt(self.trials.times))
        return self.trials.outputs(model, self.accuracy, floors)

    def errors_of(self, outputs: np.ndarray) -> np.ndarray:
        """Return the error of those outputs in each trial. It is infinite where they have failed."""
        return self.errors_by_signal(outputs).max(axis=1)

    def errors_by_signal(self, outputs: np.ndarray) -> np.ndarray:
        """Return the errors, shape (trials, signals)."""
        with np.errstate(all="ignore"):
            errors = root_mean_square(self.misfits(outputs))
            has_peak = np.isfinite(self.peaks)
            if has_peak.any():
                errors = np.maximum(errors, np.where(has_peak, abs(outputs - self.outputs).max(axis=2) / self.peaks, 0))
            return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=2)

    def misfits(self, outputs: np.ndarray) -> np.ndarray:
        """Return the relative errors at each time, with their signs."""
        sizes = self.sizes[:, :, None]
        with np.errstate(all="ignore"):
            return np.where(np.isinf(sizes), 0, (outputs - self.outputs) / sizes)

    @property
    def counts(self) -> np.ndarray:
        """Which trials count: those in which the reference's outputs neither vanish nor run away."""
        return np.isfinite(self.sizes).any(axis=(1, 2))

    @property
    def signals(self) -> int:
        """The number of signals that count."""
        return int(np.isfinite(self.sizes).any(axis=2).sum())

    def take(self, rows: np.ndarray | slice) -> "Results":
        """Return the results of some of the trials."""
        return Results(self.trials.take(rows), self.outputs[rows], self.sizes[rows], self.peaks[rows], self.accuracy)

    def joined(self, other: "Results") -> "Results":
        """Return these results, followed by the others."""
        arrays = {key: np.vstack([getattr(self, key), getattr(other, key)]) for key in ("outputs", "sizes", "peaks")}
        return Results(trials=self.trials.joined(other.trials), accuracy=self.accuracy, **arrays)


def hardest_first(errors: np.ndarray) -> np.ndarray:
    """Return the rows in the order of falling errors. Equal ones keep their order, so that a seed gives one model."""
    return np.argsort(-errors, kind="stable")


class Reference(NamedTuple):
    """The full model, or one that is far more accurate than those it is compared with."""

    system: System
    regime: Regime
    accuracy: float  # of accurate simulations

    def draw(self, count: int, rng: np.random.Generator) -> Trials:
        """Return fresh trials. Equal steps can follow neither a nonlinear term nor all that a user's inputs may do."""
        is_stepped = not (self.system.is_nonlinear or self.regime.typical)
        return Trials.drawn(self.system, self.regime, count, rng, is_stepped=is_stepped, signals=self._signals)

    def draw_like(self, like: Trials, points: Points, horizons: np.ndarray, rng: np.random.Generator) -> Trials:
        """Return trials with fresh inputs at those points and horizons, which can be joined to the given ones."""
        is_stepped = like.forcings is None
        return Trials.at(self.system, self.regime, points, horizons, rng, is_stepped=is_stepped, signals=like.signals)

    def draw_quick(self, points: Points, rng: np.random.Generator) -> Trials:
        """Return a quick trial at each point."""
        signals = self._signals if has_driving_inputs(self.system) and not self.system.is_nonlinear else 1
        return Trials.quick(self.system, self.regime, points, signals, rng)

    @property
    def _signals(self) -> int:
        return SIGNALS if self.system.order < LARGE_ORDER or has_many_ports(self.system, self.regime.demands) else 1

    def results(self, trials: Trials, simulate: Callable[[np.ndarray], np.ndarray] | None = None) -> Results:
        """Simulate, and find what errors are relative to. A caller's own `simulate` takes the floors of the outputs."""
        system = self.system
        regime = self.regime
        inputs = trials.inputs
        simulate = simulate or functools.partial(trials.outputs, system, self.accuracy)
        if system.pointwise:  # the gain at the start may be far above all that a law allows, as with a diode
            outputs = simulate(np.zeros((trials.size, 1, system.outputs)))
            expected = root_mean_square(outputs)
            floors = counted_sizes(0 * expected, expected, regime)
        else:
            gains = linear_gains(system, trials.schedule, regime)[:, None]
            expected = beyond_rounding(expected_sizes(gains, inputs, regime), trials.schedule.horizons, regime)
            floors = counted_sizes(0 * expected, expected, regime)
            outputs = simulate(floors)
        with np.errstate(all="ignore"):
            sizes = own_sizes(outputs, trials.schedule.horizons, regime)
            usable = is_usable(sizes, regime)
            # With H, outputs may far exceed the linear part's, and a runaway fails by itself.
            if system.bilinear_inputs and not system.is_nonlinear:
                suspects = usable & far_exceeds(sizes, passed_on(gains, inputs), regime)
                rows = np.flatnonzero(suspects.any(axis=1))
                if rows.size:  # a resonance is no runaway
                    linear = trials.take(rows).outputs(about_resting_input(system).replaced(N=None), _ROUGH_ACCURACY)
                    usable[rows] &= ~(suspects[rows] & far_exceeds(sizes[rows], root_mean_square(linear), regime))
            demanded = self._demanded(trials, outputs, counted_sizes(sizes, expected, regime), floors)
        sizes, peaks = np.where(usable[..., None], demanded, np.inf)
        return Results(trials=trials, outputs=outputs, sizes=sizes, peaks=peaks, accuracy=self.accuracy)

    def users_outputs(self, trials: Trials, outputs: np.ndarray) -> np.ndarray:
        """Return the outputs of the model that the user gave, for those of the reference or of a candidate."""
        form = self.regime.demands.form
        # Any outputs before the form's own are a structure's elastic ones.
        return form.outputs(outputs[..., -form.system.outputs :], trials.inputs, trials.schedule.points)

    def _demanded(self, trials: Trials, outputs: np.ndarray, sizes: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Return `Results.sizes` and `peaks`, from the sizes that each output would have by itself."""
        regime = self.regime
        demands = regime.demands
        horizons = trials.schedule.horizons
        own = demands.own_outputs(self.system.outputs)
        parts = demands.form.parts
        allowed_peaks = demands.peaks
        if parts:  # they may cancel, so the size of their sum counts for them
            factors = parts.factors(trials.schedule.points[:, None, None], trials.inputs)
            whole = own_sizes(self.users_outputs(trials, outputs), horizons, regime)
            whole = np.maximum(whole, parts.joined(floors[..., own], root_mean_square(factors)))
            is_mixed = np.r_[parts.sums.any(axis=0), [True] * len(parts.products)]
            shares = parts.shared_out(whole, factors)
            sizes[..., own] = np.where(is_mixed & (shares > 0), shares, sizes[..., own])
            allowed_peaks = None if demands.peaks is None else parts.shared_out(demands.peaks, factors)
        peaks = np.full(sizes.shape, np.inf)
        relative = np.full(sizes.shape, demands.relative)
        if allowed_peaks is not None:
            peaks[..., own] = allowed_peaks
            if np.isinf(demands.relative):  # a field is then as accurate, for its size, as the outputs
                relative[..., own.stop :] = (peaks / sizes).min(axis=-1, keepdims=True)
            relative[regime.is_brief(horizons)] = np.inf
        return np.array([np.minimum(relative * sizes, peaks), peaks])

    def checked(self, results: Results) -> Results:
        """Return the results that count, and tell the user what is left out."""
        trials = results.trials
        counts = results.counts
        if not counts.any():
            raise PbmorError(
                "in every trial the full model's outputs vanish or run away: check input_range and time_scale"
            )
        failed = np.isnan(results.outputs).any(axis=(1, 2, 3)).sum()
        if self.system.is_nonlinear and failed:
            how = "blows up or leaves a law's domain" if self.system.pointwise else "blows up"
            warn(
                f"the full model {how} in {failed} of {trials.size} random trials, and the result holds only where it "
                "does not: check input_range and time_scale"
            )
        is_faint = np.nanmax(root_mean_square(results.outputs)[counts] / results.sizes[counts]) < _UNREACHED
        if is_faint and np.isfinite(self.regime.demands.relative):  # a peak error may well exceed the trials' outputs
            warn("in no trial does a signal reach the outputs, so the result says nothing: give a longer time_scale")
        for number, forcing in enumerate(self.regime.typical, 1):
            its_trials = counts[trials.forcings == forcing]
            if its_trials.size and not its_trials.any():
                warn(f"typical_inputs, run {number}: the full model's outputs vanish or run away, so it is left out")
        return results.take(np.flatnonzero(counts))
