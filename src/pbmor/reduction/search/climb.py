"""Climb to the trials in which a candidate is furthest from a richer model.

The worst errors are rare, since they need both a hard point and hard inputs. So each generation takes the hardest
trials so far, and tries their inputs at points nearby, and their points under fresh inputs.
"""

import numpy as np

from pbmor.reduction.trials.reference import Reference, hardest_first
from pbmor.reduction.trials.trials import Trials
from pbmor.system.system import System

_STRIDES = (0.5, 0.25)  # of a point's move in each generation, as shares of the ranges
_FIRST_SHARE = 0.5  # of all trials, which are drawn at random
_CHILDREN = 3  # of each kind, that a trial has


def climbed(model: System, richer: Reference, count: int, rng: np.random.Generator) -> Trials:
    """Return so many trials or thereabouts, with the hardest first."""
    space = model.parameters
    trials = richer.draw(round(_FIRST_SHARE * count), rng)
    errors = richer.results(trials).errors(model)
    parents_each = max(1, round(trials.size * (1 / _FIRST_SHARE - 1) / (2 * _CHILDREN * len(_STRIDES))))
    for stride in _STRIDES:
        parents = trials.take(hardest_first(errors)[:parents_each].repeat(_CHILDREN))
        points = parents.schedule.points
        children = richer.draw_like(parents, points, parents.schedule.horizons, rng)
        if space:
            unit = np.clip(space.to_unit_cube(points) + stride * rng.standard_normal(points.shape), 0, 1)
            children = children.joined(parents.moved(richer.system, richer.regime, space.from_unit_cube(unit)))
        trials = trials.joined(children)
        errors = np.r_[errors, richer.results(children).errors(model)]
    return trials.take(hardest_first(errors))
