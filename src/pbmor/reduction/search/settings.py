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
    training_trials: int = 32
    validation_trials: int = 32
    quick_trials: int = 2  # in the first training, and in each validation
    climbing_signals: int = 768  # that a richer model is simulated under, to find the hardest validation trials
    climbing_size: float = 48  # the largest for which it is
    margin: float = 1.5  # the training trials are met so much better than the tolerance, which saves rounds
    refined_size: int = 16  # up to it, a candidate may be refined


def settings_for(start: Start, request: Request) -> Settings:
    """The work follows from sizes alone, never from a clock, so that a seed gives one model."""
    system, regime, _ = start.family.reference
    states_per_column = system.states_per_coordinate
    lost = start.surrogate.error if start.surrogate else 0.0
    settings = Settings(
        size=request.order and request.order // states_per_column,
        tolerance=math.sqrt(max(request.tolerance**2 - lost**2, lost**2)),
        largest_size=max(1, request.max_order // states_per_column),
    )
    if regime.has_quick_trials:  # they are harder than the others, and so leave less to chance
        settings = replace(settings, validation_trials=16, climbing_signals=512, margin=1.2)
    if system.order <= _QUICK_ORDER:
        settings = replace(settings, training_trials=64)

    if system.pointwise and start.surrogate:  # it is as quick as a richer model, so many trials replace the climb
        settings = replace(settings, training_trials=128, validation_trials=128, quick_trials=16)
        settings = replace(settings, climbing_signals=256, climbing_size=0)
    elif system.is_nonlinear:  # its simulations are dear
        settings = replace(settings, training_trials=24, validation_trials=16, quick_trials=4)
        settings = replace(settings, climbing_signals=192, climbing_size=np.inf)
    elif has_many_ports(system, regime.demands):  # each trial is dear, and has many chances to be hard
        settings = replace(settings, training_trials=24, validation_trials=12)

    if request.order:
        settings = replace(settings, refined_size=64)
    elif has_one_setting(system):  # then balancing is nearly the best, and trials differ less
        settings = replace(settings, climbing_size=0, refined_size=0)
    if np.isinf(regime.demands.relative) and not (request.order or system.is_nonlinear):
        # Only peaks count, and their worst case is known.
        settings = replace(settings, training_trials=24, validation_trials=8, climbing_size=0, margin=1.05)
    return replace(settings, training_trials=max(settings.training_trials, 2 * len(regime.typical)))
