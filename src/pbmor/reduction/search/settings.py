"""What the search seeks, and how much work it spends on each kind of model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbmor.reduction.families.choice import Request, Start
from pbmor.reduction.trials.trials import has_many_ports, has_one_setting

_QUICK_ORDER = 100  # of a reference, up to which it gets more trials


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What is sought, and with how much work. A size is a number of columns in V."""

    size: int | None  # if None, the least that meets the tolerance
    tolerance: float
    largest_size: int
    training_trials: int
    validation_trials: int
    screened_signals: int  # among which a richer model picks half of the validation trials, as the hardest
    screened_size: float  # the largest for which it does
    resolution: float  # bisection ends when the size that passes is within this factor of one that fails
    reserve: float  # the share of columns that is added without screening, or after a failed validation
    refined_size: int  # up to it, a candidate may be refined


def settings_for(start: Start, request: Request) -> Settings:
    """The work follows from sizes alone, never from a clock, so that a seed gives one model."""
    system, regime, _ = start.family.reference
    states_per_column = system.states_per_coordinate
    lost = start.surrogate.error if start.surrogate else 0.0
    normal = Settings(
        size=request.order and request.order // states_per_column,
        tolerance=math.sqrt(max(request.tolerance**2 - lost**2, lost**2)),
        largest_size=max(1, request.max_order // states_per_column),
        training_trials=max(64 if system.order <= _QUICK_ORDER else 32, 2 * len(regime.typical)),
        validation_trials=32,
        screened_signals=768,
        screened_size=48,
        resolution=1.1,
        reserve=0.25,
        refined_size=16,
    )
    if system.pointwise and start.surrogate:  # it is as quick as a richer model, so many trials replace screening
        normal = replace(
            normal, training_trials=256, validation_trials=128, screened_signals=256, screened_size=0, reserve=0
        )
    elif system.is_nonlinear:  # its simulations are dear
        training_trials = max(24, 2 * len(regime.typical))
        normal = replace(
            normal, training_trials=training_trials, validation_trials=16, screened_signals=256, screened_size=np.inf
        )
    elif has_many_ports(system, regime.demands):  # each trial is dear, and has many chances to be hard
        training_trials = max(24, 2 * len(regime.typical))
        normal = replace(normal, training_trials=training_trials, validation_trials=12)
    if request.order:
        return replace(normal, refined_size=64)
    if has_one_setting(system):  # then balancing is nearly the best, and trials differ less
        return replace(normal, screened_size=0, resolution=1.0, reserve=0, refined_size=0)
    return normal
