"""A grid of the times before the end of a run, fine enough for the quickest transient and for any ringing."""

import math
from typing import NamedTuple

import numpy as np

_SHORTEST = 0.25  # step, in time constants of the fastest pole
_MOST_RUNGS = 44  # a shorter step would be lost in the rounding of the horizon
_HALVINGS = 7  # of a block. The error of a model with a delay changes sign about as often as it has states
_LEAST_HALVINGS = 4
_ENTRIES = 2**16  # of a block's steps, times the pairs of an input and an output, unless it rings
_MOST_ENTRIES = 2**21
_MOST_HALVINGS = 14
_STEPS_PER_RADIAN = 3
_LOST_AMPLITUDE = 0.003  # of an oscillation, for as long as it rings
_DIED_AWAY = 10  # time constants


class Lags(NamedTuple):
    """Blocks of equal steps, counted backwards from the end. Each block is as long as all before it together.

    Every length is a rung, which stands for 2**rung times the shortest step.
    """

    shortest: float
    rungs: np.ndarray  # (blocks,): of each block
    halvings: np.ndarray  # (blocks,): a block has 2**halvings steps
    # (blocks,): further halvings, that the ringing would need. Only so short a part of each step is then followed, and
    # stands for the whole of it. So many samples of an oscillation give its mean size
    sampling: np.ndarray

    @classmethod
    def of(cls, horizon: float, fastest_rate: float, poles: np.ndarray, pairs: int) -> "Lags":
        """Return the grid for a model with those poles, and so many pairs of an input and an output."""
        halvings = int(np.clip(math.log2(_ENTRIES / pairs), _LEAST_HALVINGS, _HALVINGS))
        most = int(np.clip(math.log2(_MOST_ENTRIES / pairs), halvings, _MOST_HALVINGS))
        steps = horizon * max(fastest_rate / _SHORTEST, _steps_per_time(poles, horizon))
        top = int(np.clip(np.ceil(np.log2(steps)), halvings + 1, _MOST_RUNGS))
        shortest = horizon / 2**top
        rungs = np.r_[halvings, np.arange(halvings, top)]
        lengths = shortest * 2.0**rungs
        is_alive = np.outer(lengths, -poles.real) < _DIED_AWAY
        radians = lengths * np.max(is_alive * np.abs(poles.imag), axis=1, initial=0)
        needed = np.ceil(np.log2(np.maximum(_STEPS_PER_RADIAN * radians, 1))).astype(int)
        needed = np.clip(needed, halvings, rungs)
        return cls(shortest, rungs, halvings=np.minimum(needed, most), sampling=np.maximum(needed - most, 0))

    @property
    def edges(self) -> np.ndarray:
        """The lags between the steps, from zero to the horizon."""
        steps = self.for_each_step(2 ** (self.rungs - self.halvings))
        return self.shortest * np.r_[0, np.cumsum(steps)]

    def for_each_step(self, of_blocks: np.ndarray) -> np.ndarray:
        """Repeat each block's value for its steps."""
        return np.repeat(of_blocks, 2**self.halvings, axis=0)


def _steps_per_time(poles: np.ndarray, horizon: float) -> float:
    """Return how short the first step must be, since it damps the frequency w by (w h)^4 / 72 each time it is taken."""
    w = np.abs(poles.imag)
    life = 1 / np.maximum(-poles.real, 1 / horizon)
    return float(np.max(w * np.cbrt(w * life / (72 * _LOST_AMPLITUDE)), initial=0))
