"""The smallest model that meets a tolerance."""

from typing import NamedTuple

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.methods.auto.pool import Candidate
from pbmor.reduction.methods.auto.search import LARGE_ORDER, PARENT_SIZE, POLISHED_ORDERS, ROUNDS, Judged, Search

MARGIN = 3.0  # known trials must be met this much better than the tolerance, for fresh ones to pass
_POLISH_CASES = 1024
_FALL_BACK = 0.7  # a richer pool may do with fewer states, so after a miss the search restarts at this share
_LEAST_PROGRESS = 0.7  # a round that misses must lower the error to this share, or the search is stuck
_CLIMB, _CLIMB_WHEN_LARGE = 1.5, 1.2  # of the order, until one passes; large models are costly to try
_RESOLUTION = 1.1  # bisection ends when the order that passes is this close to one that fails


class Outcome(NamedTuple):
    candidate: Candidate
    error: float  # the worst on all trials, the last of them fresh


def to_tolerance(search: Search, max_order: int) -> Outcome:
    """In each round: find the least order that meets the known trials, and confirm it on fresh ones."""
    best: Outcome | None = None
    least_order = 1
    for _ in range(ROUNDS):
        found = _smallest(search, least_order, max_order)
        if found is None:
            search.add_worst(None)
            continue
        candidate, errors = found
        met_known_trials = errors.max() <= search.target
        if met_known_trials:
            errors = np.r_[errors, search.confirm(candidate)]
        latest = Outcome(candidate=candidate, error=float(errors.max()))
        is_stuck = not met_known_trials and best is not None and latest.error > _LEAST_PROGRESS * best.error
        if best is None or latest.error < best.error:
            best = latest
        if latest.error <= search.target or is_stuck:
            break
        least_order = candidate.rom.order if met_known_trials else round(_FALL_BACK * candidate.rom.order)
        search.add_worst(errors)
    if best is None:
        raise PbmorError("no stable reduced model was found: try another seed, or declare input_range")
    return best


def _smallest(search: Search, least_order: int, max_order: int) -> Judged | None:
    """The stable candidate of least order that meets the known trials, or else the most accurate stable one.

    The order climbs until one passes, and is then bisected.
    """
    parents = {projection: search.pool.parent(projection, max_order) for projection in search.ranking}
    highest = max(parent.rom.order for parent in parents.values())
    passing: Judged | None = None
    failing: list[Judged] = []
    too_low = least_order - 1  # the highest order that has failed
    enough = highest  # the lowest that has passed, once one has
    order = min(least_order, highest)
    while True:
        judged = search.try_order(parents, order)
        if winner := _winner(search, judged, parents, order):
            passing = winner
            enough = order
        else:
            failing += judged
            too_low = order
        if passing and enough <= max(too_low + 1, _RESOLUTION * too_low):
            return passing
        if too_low == highest:
            return search.best_stable(failing)
        order = (too_low + enough) // 2 if passing else min(_next_order(order), highest)


def _next_order(order: int) -> int:
    return max(order + 1, round(order * (_CLIMB if order < LARGE_ORDER else _CLIMB_WHEN_LARGE)))


def _winner(search: Search, judged: list[Judged], parents: dict[str, Candidate], order: int) -> Judged | None:
    """A candidate that is accurate enough and stable, if need be after polishing."""

    def is_accurate(one: Judged) -> bool:
        return bool(one.errors.max() <= search.target / MARGIN)

    accurate = list(filter(is_accurate, judged))
    if stable := search.best_stable(accurate):
        return stable
    if not accurate or order > POLISHED_ORDERS:
        return None
    # Only stability is lacking, and polishing may bring it.
    parent = parents[accurate[0].candidate.projection].truncated(PARENT_SIZE * order)
    if parent.rom.order <= order:
        return None
    return next(filter(is_accurate, search.polish(parent, order, _POLISH_CASES)), None)
