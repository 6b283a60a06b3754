"""What an output's error is relative to: its own size, unless that is far below what its gain leads one to expect.

Without a floor, no model could meet a tolerance where inputs cancel, or before any signal has reached a sensor.
"""

import numpy as np
from numpy.linalg import norm

from pbmor.reduction.trials.regime import TIMES, Regime, with_field_joined
from pbmor.simulation.midpoint import Schedule, Stepper, in_batches
from pbmor.system.input_range import resting_input_or_zeros
from pbmor.system.system import System

_SMALL_OUTPUT = 0.1  # an output counts as at least this share of its expected size
_SMALL_CHANGE = 0.02  # likewise with x0 or f, where a quick transient is all that counts
_UNBALANCED = 1e-5  # of a constant input, that counts even where it cancels: what is left may be rounding
_ROUNDING = 1e-6  # of an output's size under the largest inputs
_FAINT_OUTPUT = 0.003  # and of the strongest output, once their gains are made equal
_FAINT_GAIN = 1e-4  # of the gain at the centre of the parameter range
RUNAWAY = 30.0  # times the outputs of the linear part
_SHORT_TRIAL = 0.5  # as a share of the longest


def linear_gains(system: System, schedule: Schedule, regime: Regime) -> np.ndarray:
    """Return the linear part's signed gains in each trial, shape (trials, 3, outputs, inputs).

    The first are those on the trial's own time scale. A short trial may end before the sensors respond, so for it the
    second are those on the longest time scale, in proportion. The third are a floor for parameters at which no
    signal gets through at all.
    Where coefficients name inputs, the linear part is that under the trial's mean inputs, and else under resting ones.
    """
    longest = regime.horizons[-1]
    names_inputs = regime.dependent.products or regime.demands.form.parts
    rest = resting_input_or_zeros(system)

    def of_batch(stepper: Stepper, _: slice) -> np.ndarray:
        horizons = stepper.schedule.horizons
        u = stepper.schedule.inputs[:, 0].mean(axis=1)
        u = u if names_inputs else np.broadcast_to(rest, u.shape)
        own = stepper.gains(2 / horizons, u)
        shares = horizons / longest * (horizons < _SHORT_TRIAL * longest)
        settled = stepper.gains(np.full(len(horizons), 2 / longest), u) if shares.any() else own
        central = _FAINT_GAIN * np.minimum(horizons / longest, 1)[:, None, None] * regime.central_gains
        return np.stack([own, shares[:, None, None] * settled, central], axis=1)

    return np.nan_to_num(np.concatenate(in_batches(system, schedule.without_substeps(), of_batch)))


def lasting_sizes(values: np.ndarray) -> np.ndarray:
    """The root mean square of each input after a lag of half the horizon, scaled so that a step keeps its height.

    A quick wave or a short pulse moves a slow output far less than a step does. The axes are (..., times, inputs).
    """
    if values.shape[-2] > TIMES:  # means over stretches will do for so slow a lag
        values = np.stack([part.mean(axis=-2) for part in np.array_split(values, TIMES, axis=-2)], axis=-2)
    count = values.shape[-2]
    delays = np.subtract.outer(np.arange(count), np.arange(count))
    lag = np.tril(np.exp(-2 * np.abs(delays) / count))
    return norm(lag @ values, axis=-2) / norm(lag.sum(axis=1))


def expected_sizes(gains: np.ndarray, values: np.ndarray, regime: Regime) -> np.ndarray:
    """Return roughly each output's root mean square. `gains` are `linear_gains`, and `values` the inputs."""
    mean = values.mean(axis=-2, keepdims=True) * regime.has_offsets
    moving = lasting_sizes(values - mean)[..., None, :]
    together = np.zeros(1)
    if regime.dependent.products:  # they are no independent inputs, and much of them cancels
        columns = regime.dependent.columns
        together = lasting_sizes((values - mean)[..., None, :, columns] @ gains[..., columns].mT).max(axis=-2)
        moving[..., columns] = 0
    apart = norm(np.abs(gains).max(axis=-3) * (moving + _UNBALANCED * np.abs(mean)), axis=-1)
    return np.hypot(apart, together) + np.abs((gains * mean[..., None, :]).sum(axis=-1)).max(axis=-2)


def beyond_rounding(expected: np.ndarray, horizons: np.ndarray, regime: Regime) -> np.ndarray:
    """Return the expected sizes, raised where x0, f and the inputs balance so well that only their rounding is left."""
    shares = np.minimum(horizons / regime.horizons[-1], 1)[:, None, None]
    return np.maximum(expected, _ROUNDING * regime.has_offsets * shares * regime.output_sizes)


def own_sizes(outputs: np.ndarray, horizons: np.ndarray, regime: Regime) -> np.ndarray:
    """Return each output's root mean square. The axes are (trials, signals, times, outputs).

    With x0 or f it is taken about the mean, so that no level hides an error in what changes.
    In a steady state, the level counts.
    """
    is_about_mean = regime.has_offsets & ~regime.is_steady(horizons)[:, None, None, None]
    return root_mean_square(outputs - is_about_mean * outputs.mean(axis=-2, keepdims=True))


def root_mean_square(outputs: np.ndarray) -> np.ndarray:
    """Return it over the times, which are the last axis but one."""
    return np.sqrt(np.einsum("...to,...to->...o", outputs, outputs) / outputs.shape[-2])


def counted_sizes(sizes: np.ndarray, expected: np.ndarray, regime: Regime) -> np.ndarray:
    """Return what errors are relative to. The outputs are on the last axis."""
    least = _SMALL_CHANGE if regime.has_offsets else _SMALL_OUTPUT
    sizes = with_field_joined(np.maximum(sizes, least * expected), regime.demands.form.field_outputs)
    strongest = (sizes * regime.output_weights).max(axis=-1, keepdims=True)
    return np.maximum(sizes, _FAINT_OUTPUT * strongest / regime.output_weights)


def is_usable(sizes: np.ndarray, regime: Regime) -> np.ndarray:
    """Return whether a trial's outputs neither vanish nor fail."""
    size = norm(sizes * regime.output_weights, axis=-1)
    return (size > 0) & np.isfinite(size)


def far_exceeds(sizes: np.ndarray, linear_sizes: np.ndarray, regime: Regime) -> np.ndarray:
    """Return whether the outputs lie so far above the linear part's that an input must have made it unstable."""
    limit = RUNAWAY * norm(linear_sizes * regime.output_weights, axis=-1)
    return (norm(sizes * regime.output_weights, axis=-1) > limit) & (limit > 0)


def passed_on(gains: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the expected sizes for a model that follows its inputs at once."""
    return norm(np.abs(gains).max(axis=-3) * np.sqrt(np.mean(values**2, axis=-2, keepdims=True)), axis=-1)
