"""The search by trajectories, to an order or to a tolerance."""

import math
from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.methods.auto.start import Request
from pbmor.reduction.methods.auto.trajectories.search import Candidate, TrajectorySearch
from pbmor.reduction.methods.auto.trajectories.tilting import QUICK, THOROUGH
from pbmor.reduction.usage import Usage
from pbmor.system.system import System

_FIRST_ACCURACY, _FINEST_ACCURACY = 1e-5, 1e-9  # of the simulations, when no tolerance sets it
_ACCURACY_SHARE = 0.1  # of the error that is to be told
_ROUNDS = 5  # of confirming on fresh trials
_MARGIN = 0.7  # of the tolerance, that the known trials must meet for the fresh ones to have a good chance
_FIRST_ORDER, _GROWTH = 4, 1.5
_WITHIN_REACH = 3  # times the goal: the polish gains about that much at best
_PATIENCE = 3  # growths without a gain, after which more states are no use


class Found(NamedTuple):
    candidate: Candidate
    error: float  # on fresh trials
    trials: int


def by_trajectories(fom: System, usage: Usage, request: Request) -> Found:
    if request.order:
        return _to_order(fom, usage, request.order, request.seed)
    search = TrajectorySearch(fom, usage, _ACCURACY_SHARE * request.target, np.random.default_rng(request.seed))
    return _to_tolerance(search, request.target, request.max_order)


def _to_order(fom: System, usage: Usage, order: int, seed: int) -> Found:
    """How accurate the simulations must be shows only once there is a candidate."""
    search = TrajectorySearch(fom, usage, _FIRST_ACCURACY, np.random.default_rng(seed))
    best = search.best_of_order(order, goal=search.accuracy)
    while best.errors.max() < search.accuracy and search.accuracy > _FINEST_ACCURACY:
        accuracy = max(_ACCURACY_SHARE * best.errors.max(), _FINEST_ACCURACY)
        search = TrajectorySearch(fom, usage, accuracy, np.random.default_rng(seed), is_first=False)
        best = search.best_of_order(order, goal=search.accuracy)
    for _ in range(_ROUNDS):
        if math.isfinite(best.errors.max()):
            best = search.polished(best, THOROUGH) if best.errors.max() > search.accuracy else best
            error = search.confirm(best)
            if math.isfinite(error):
                return Found(candidate=best, error=error, trials=search.trials.cases.size)
            best = search.best_of_order(order)
    raise PbmorError("every model of that order blows up in some trial: try another order or seed, or a tolerance")


def _to_tolerance(search: TrajectorySearch, tolerance: float, max_order: int) -> Found:
    results, least = [], 1
    for _ in range(_ROUNDS):
        best = _smallest(search, _MARGIN * tolerance, least, max_order)
        results.append(Found(candidate=best, error=search.confirm(best, tolerance), trials=search.trials.cases.size))
        is_hopeless = tolerance < best.errors.max() and math.isfinite(results[-1].error)
        if results[-1].error <= tolerance or is_hopeless:
            break
        least = best.rom.order
    found = min(results, key=lambda one: one.error)
    if not math.isfinite(found.error):
        raise PbmorError("every reduced model blows up in some trial: check input_range and time_scale")
    return found


def _smallest(search: TrajectorySearch, goal: float, least: int, max_order: int) -> Candidate:
    """That meets the goal on the known trials, by growing and then bisecting. Failing that, the best."""

    def best_of(order: int) -> Candidate:
        best = search.best_of_order(order, goal)
        return search.polished(best, QUICK) if goal < best.errors.max() < _WITHIN_REACH * goal else best

    highest = min(max_order, search.rank)
    too_low, order, tried = least - 1, min(max(least, _FIRST_ORDER), highest), []
    while (best := best_of(order)).errors.max() > goal:
        tried.append(best)
        leader = int(np.argmin([one.score for one in tried]))
        if order == highest or (len(tried) - leader > _PATIENCE and math.isfinite(tried[leader].errors.max())):
            return tried[leader]
        too_low, order = order, min(math.ceil(_GROWTH * order), highest)
    while order - too_low > 1:
        middle = (too_low + order) // 2
        if (smaller := best_of(middle)).errors.max() <= goal:
            best, order = smaller, middle
        else:
            too_low = middle
    return best
