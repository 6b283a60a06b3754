"""The inputs of quick trials: trains of narrow pulses, and drives that take a new level every few steps."""

import numpy as np

from pbmor.reduction.trials.regime import QUICK_STEPS, Regime

_WIDEST = 16  # steps, of a pulse or of a drive's level. Ordinary trials go on from there
_MOST_PULSES = 64
_FEW_PULSES = 8
_PULSED_SHARE = 0.3  # of the other inputs, in a trial where several are pulsed
_RESTING_SHARE = 0.5  # of those that are not. The rest hold some level


def quick_inputs(regime: Regime, count: int, rng: np.random.Generator, *, has_few_pieces: bool) -> np.ndarray:
    """Return so many signals, shape (signals, steps, inputs). Products are not filled in.

    An integrator starts anew on each piece, so for it there are only a few pulses, and no drives.
    """
    low, high = regime.input_range(regime.longest).T
    is_free = low < high
    is_free[regime.dependent.columns] = False
    free = rng.permutation(np.flatnonzero(is_free))
    most_pulses = _FEW_PULSES if has_few_pieces else _MOST_PULSES
    signals = np.empty((count, QUICK_STEPS, len(low)))
    for row in range(count):
        width = round(_WIDEST ** rng.random())
        pulses = round(most_pulses ** rng.random())
        is_pulsed = np.isin(np.arange(len(low)), np.roll(free, -(row // 2))[:1])
        levels = np.clip(0, low, high)
        if row % 2 == 0:  # the hardest as a rule: one input in the narrowest pulses, while the others rest
            signals[row] = _pulses(low, high, levels, is_pulsed, 1, pulses, rng)
        elif row % 4 == 1 and not has_few_pieces:
            shares = rng.beta(0.5, 0.5, (QUICK_STEPS // width + 1, len(low)))
            signals[row] = (low + shares * (high - low))[np.arange(QUICK_STEPS) // width]
        else:
            is_pulsed |= rng.random(len(low)) < _PULSED_SHARE
            levels = np.where(is_pulsed | (rng.random(len(low)) < _RESTING_SHARE), levels, rng.uniform(low, high))
            signals[row] = _pulses(low, high, levels, is_pulsed, width, pulses, rng)
    return signals


def _pulses(
    low: np.ndarray,
    high: np.ndarray,
    levels: np.ndarray,
    is_pulsed: np.ndarray,
    width: int,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return one signal, in which the pulsed inputs leap from their level to the further end of their range."""
    top = np.where(high - levels >= levels - low, high, low)
    period = QUICK_STEPS // count
    is_on = (np.arange(QUICK_STEPS) - rng.integers(period // 2)) % period < width
    return np.where(np.outer(is_on, is_pulsed), top, levels)
