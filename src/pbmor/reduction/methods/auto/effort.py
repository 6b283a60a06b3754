"""How many trials a search takes. That follows from sizes alone, never from a clock, so that a seed gives one model."""

from typing import NamedTuple

import numpy as np

from pbmor.system.system import System

POLISHED_ORDERS = 64  # beyond it the polish costs more than it gains
_LEAST_TRIALS, _MOST_TRIALS = 32, 128
_BATCH = 16  # trials come in whole vector lanes for two threads
_POOLED_STATES = 500_000  # the full order times the trials that give vectors
_SIMULATED_STATES = 200_000  # the full order times the trials that are simulated at a time
_QUICK_STAND_IN = 150  # up to this order it gets the most trials. It is dense, so its cost grows fast beyond
_CARLEMAN_TRIALS = 96  # its own kernel is far quicker than its order suggests
_LINEAR_TRIALS = 48  # without parameters or N, trials differ far less
_TRIALS_BEFORE_A_POLISH = 48  # they only pick where it starts


class Effort(NamedTuple):
    known_trials: int  # that candidates are first judged on
    fresh_trials: int  # that confirm a result
    pooled_trials: int  # that give vectors
    may_step: bool  # whether stepped trials are quicker than accurate ones

    @classmethod
    def of(cls, fom: System, order: int | None, *, is_stand_in: bool) -> "Effort":
        simulated = _within_limits(_SIMULATED_STATES / fom.order)
        pooled = _within_limits(_POOLED_STATES / fom.order)
        if fom.expanded_from:
            simulated = _CARLEMAN_TRIALS
        if is_stand_in:
            simulated = _within_limits(_MOST_TRIALS * (_QUICK_STAND_IN / fom.order) ** 2)
            pooled = max(2 * _LEAST_TRIALS, simulated)
        if not (fom.parameters or fom.bilinear_inputs):
            simulated = min(simulated, _LINEAR_TRIALS)
            pooled = min(pooled, 2 * _LINEAR_TRIALS)
        known = simulated
        if order and order <= POLISHED_ORDERS:
            known = min(known, _TRIALS_BEFORE_A_POLISH)
            pooled = min(pooled, 2 * _TRIALS_BEFORE_A_POLISH)
        may_step = fom.expanded_from is None
        return cls(known_trials=known, fresh_trials=simulated, pooled_trials=pooled, may_step=may_step)


def _within_limits(trials: float) -> int:
    return int(np.clip(trials, _LEAST_TRIALS, _MOST_TRIALS)) // _BATCH * _BATCH
