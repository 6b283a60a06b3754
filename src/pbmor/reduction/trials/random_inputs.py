"""The inputs of trials: steps, sine waves, signals that switch between levels at random times, and the user's own."""

from typing import NamedTuple

import numpy as np

from pbmor.inputs.forcing import Forcing
from pbmor.reduction.trials.regime import TIMES, Regime

_TYPICAL_SHARE = 0.5  # of the trials, if the user has given typical inputs
_SWITCHING_SHARE = 0.5  # of the other trials
_PULSED_SHARE = 0.3  # of those that switch: all inputs rest, but for short pulses
_SHARED_SHARE = 0.2  # of trials, in which all inputs move as one
_FULL_SHARE = 0.2  # of trials, in which every input goes from one end of its range to the other
_EXTREME_SHARE = 0.2  # of trials, in which the first level makes a coefficient that names inputs least or greatest
_WEAK_SHARE = 0.25  # of trials, in which each input uses only a part of its range
_EVEN_SHARE = 0.25  # of trials with guessed sizes, in which all inputs are equally large in the user's units
_RESTING_SHARE = 0.35  # of the inputs, if x0 or f moves the model anyway
_WAVING_SHARE = 0.6  # of the inputs in a trial without switches; the others are steps
_MOST_CYCLES = 8.0
_LEAST_CYCLES = 0.125
_MOST_SWITCHES = 16
_LEVELS = 0.6  # of a beta law: levels near the ends of the range are the hardest, and so the most frequent
_MOST_PULSES = 3
# Against all pauses together.
_NARROWEST_PULSE = 0.03
_WIDEST_PULSE = 0.2
_RANDOM = -1


class RandomInputs(NamedTuple):
    """One row per trial. At the share s of the horizon, u = levels[piece at s] + swing sin(2 pi cycles s + phase)."""

    horizons: np.ndarray  # (trials,)
    ends: np.ndarray  # (trials, pieces): as shares of the horizon; unused pieces end at 1, like the last used one
    levels: np.ndarray  # (trials, pieces, inputs)
    waves: np.ndarray  # (trials, 3, inputs): swing, cycles and phase
    typical: np.ndarray  # (trials,): which of the user's inputs takes the place of all that, or _RANDOM

    @classmethod
    def drawn(cls, regime: Regime, horizons: np.ndarray, rng: np.random.Generator) -> "RandomInputs":
        """Draw one row for each horizon. Each input moves between two levels of its own."""
        count = len(horizons)
        horizons = horizons.copy()
        is_shared = rng.random(count) < _SHARED_SHARE
        is_switching = rng.random(count) < _SWITCHING_SHARE
        is_pulsed = is_switching & (rng.random(count) < _PULSED_SHARE)
        is_steady = regime.is_steady(horizons)  # such a trial visits several steady states
        is_switching = is_switching | is_steady
        is_pulsed = is_pulsed & ~is_steady
        inputs = len(regime.bounds)

        def per_input(draws: np.ndarray) -> np.ndarray:
            draws[is_shared] = draws[is_shared][..., :1]
            return draws

        low, high = regime.input_range(horizons).transpose(2, 0, 1)[:, :, None]  # (trials, 1, inputs)
        if regime.doubts_sizes:
            own = slice(inputs - regime.has_offsets)
            is_even = rng.random(count) < _EVEN_SHARE
            high[is_even, :, own] = np.median(high[is_even, :, own], axis=2, keepdims=True)
            low[is_even, :, own] = -high[is_even, :, own]
        heights = per_input(rng.beta(_LEVELS, _LEVELS, (count, 2, inputs)))
        is_full = rng.random(count) < _FULL_SHARE
        heights[is_full] = heights[is_full].argsort(axis=1)
        two_levels = low + heights * (high - low)
        two_levels[is_pulsed, 0] = 0
        is_weak = rng.random((count, 1, 1)) < _WEAK_SHARE
        weakness = regime.smallest_amplitude ** (is_weak * per_input(rng.beta(_LEVELS, _LEVELS, (count, 1, inputs))))
        if regime.has_offsets:
            weakness = weakness * (per_input(rng.random((count, 1, inputs))) > _RESTING_SHARE)
        first, second = np.clip(two_levels * weakness, low, high).transpose(1, 0, 2)

        extremes = regime.dependent.extremes
        if len(extremes):
            # A coefficient may peak within so narrow a part of the range that random levels would hardly meet it.
            named = sorted({j for one in regime.dependent.products for j in regime.dependent.free_inputs_of(one)})
            rows = np.flatnonzero(rng.random(count) < _EXTREME_SHARE)
            first[rows[:, None], named] = rng.choice(extremes, len(rows))[:, named]

        waving, speed, start = per_input(rng.random((count, 3, inputs))).transpose(1, 0, 2)
        swing = (second - first) / 2 * (waving < _WAVING_SHARE) * ~is_switching[:, None]
        cycles = _LEAST_CYCLES * (_MOST_CYCLES / _LEAST_CYCLES) ** speed

        is_second = per_input(_switched_states(count, inputs, rng)) & is_switching[:, None, None]
        is_second[is_pulsed] = np.arange(1 + _MOST_SWITCHES)[:, None] % 2
        switches = np.round(_MOST_SWITCHES ** rng.random(count)) * is_switching
        pieces = 1 + np.where(is_pulsed, 2 * rng.integers(1, _MOST_PULSES, count, endpoint=True), switches)
        typical = np.full(count, _RANDOM)
        if regime.typical:
            ordinary = np.flatnonzero(~(is_steady | regime.is_brief(horizons)))
            chosen = rng.permutation(ordinary)[: round(_TYPICAL_SHARE * len(ordinary))]
            typical[chosen] = (np.arange(len(chosen)) + rng.integers(len(regime.typical))) % len(regime.typical)
            horizons[chosen] = regime.typical[0].times[-1]
        return cls(
            horizons=horizons,
            ends=_ends_of_pieces(pieces, is_pulsed, rng),
            levels=np.where(is_second, second[:, None], (first + swing)[:, None]),
            waves=np.stack([swing, cycles, 2 * np.pi * start], axis=1),
            typical=typical,
        )

    def at(self, shares: np.ndarray, regime: Regime) -> np.ndarray:
        """u at those shares of each horizon, shape (trials, shares, inputs)."""
        piece = (self.ends[:, None] < shares[:, None]).sum(axis=2)
        swing, cycles, phase = self.waves.transpose(1, 0, 2)[:, :, None]
        values = np.take_along_axis(self.levels, piece[:, :, None], axis=1)
        values += swing * np.sin(2 * np.pi * cycles * shares[:, None] + phase)
        for index, forcing in enumerate(regime.typical):
            values[self.typical == index] = forcing.values[np.round(shares * (TIMES - 1)).astype(int)]
        return values

    def forcing(self, row: int, regime: Regime) -> Forcing:
        if self.typical[row] != _RANDOM:
            return regime.typical[self.typical[row]]
        times = np.linspace(0, self.horizons[row], TIMES)
        swing, cycles, phase = self.waves[row]
        if swing.any():
            return Forcing.of_waves(times, self.levels[row, 0], swing, 2 * np.pi * cycles / times[-1], phase)
        edges = times[-1] * np.unique(np.r_[0, self.ends[row]])
        return Forcing.of_levels(times, edges, self.levels[row, : len(edges) - 1])


def _switched_states(count: int, inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Whether each input is at its second level, shape (trials, pieces, inputs). Each piece switches some of them."""
    draws = rng.random((count, 1 + _MOST_SWITCHES, inputs))
    switches = (draws < rng.uniform(0.5, 1, (count, 1, 1))) | (draws == draws.min(axis=2, keepdims=True))
    return np.logical_xor.accumulate(switches, axis=1)


def _ends_of_pieces(pieces: np.ndarray, is_pulsed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    is_used = np.arange(1 + _MOST_SWITCHES) < pieces[:, None]
    durations = rng.gamma(2, size=is_used.shape)
    pauses = (durations * is_used)[is_pulsed, ::2].sum(axis=1, keepdims=True)
    durations[is_pulsed, 1::2] = (
        pauses * _NARROWEST_PULSE * (_WIDEST_PULSE / _NARROWEST_PULSE) ** rng.random(pauses.shape)
    )
    ends = np.cumsum(durations * is_used, axis=1)
    return ends / ends[:, -1:]
