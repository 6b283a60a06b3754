"""The smallest model that meets a tolerance."""

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.methods.auto.effort import POLISHED_ORDERS
from pbmor.reduction.methods.auto.polishing import LEGS, Polisher
from pbmor.reduction.methods.auto.pool import Candidate
from pbmor.reduction.methods.auto.search import LARGE_ORDER, ROUNDS, Judged, Search, note

MARGIN = 1.3  # known trials must be met this much better than the tolerance, for fresh ones to pass
_IN_SIGHT = 10  # times the tolerance
_FALL_BACK = 0.7  # a richer pool may do with fewer states, so after a miss the search restarts at this share
_LEAST_PROGRESS = 0.7  # a round that misses must lower the error to this share, or the search is stuck
_CLIMB, _CLIMB_WHEN_LARGE = 1.5, 1.2  # of the order, until one passes; large models are costly to try
_RESOLUTION = 1.07  # bisection ends when the order that passes is this close to one that fails
_GAP_ORDERS = 6  # that are tried where instability has hidden whether an order is accurate enough
_SLIMMED_FROM = 90  # no larger truncation can be slimmed to an order that the polish takes
_SECOND_CHANCE = 24  # up to this order a polish is cheap, and may fail only for its start, so the next is tried too
_SLIMMING = 0.88  # of the order, from one polish to the next
_SLIM_MARGIN = 1.1  # less, since a polished model that fails costs no further round
_MOST_GAIN = 6  # no polish is tried on an error that is more than this many times too large
_BRISK_GAIN = 1.5  # a leg that gains this much is followed by another in any case
_SLOWING = 0.6  # each leg of a polish gains about this share of what the one before did, on a log scale


def to_tolerance(search: Search, max_order: int) -> tuple[Candidate, float]:
    """The model, and its worst error on all trials, the last of them fresh.

    In each round: find the least truncation that meets the known trials, and confirm it on fresh ones.
    """
    best: Judged | None = None
    least_order = _first_enrichment(search, max_order)
    for _ in range(ROUNDS):
        polisher = Polisher(search, search.pool.parents(max_order))
        found = _smallest(search, polisher, least_order)
        if found is None:
            search.add_worst(None)
            continue
        met_known_trials = found.worst <= search.target
        if met_known_trials:
            found = _confirmed(search, found)
        if found.worst <= search.target:
            found = _slimmed(search, polisher, found)
        if found.worst <= search.target:
            return found.candidate, found.worst
        is_stuck = not met_known_trials and best is not None and found.worst > _LEAST_PROGRESS * best.worst
        if best is None or found.worst < best.worst:
            best = found
        if is_stuck:
            break
        order = found.candidate.rom.order
        least_order = order if met_known_trials else round(_FALL_BACK * order)
        search.add_worst(found.errors)
    if best is None:
        raise PbmorError("no stable reduced model was found: try another seed, or declare input_range")
    return best.candidate, best.worst


def _first_enrichment(search: Search, max_order: int) -> int:
    """Add vectors from the trials that are hardest when the goal comes in sight. Returns an order to start from."""
    parents = search.pool.parents(max_order)
    highest = max(parent.rom.order for parent in parents.values())
    too_low = order = 1
    while order < highest:
        judged = search.try_order(parents, order, _IN_SIGHT * search.target)
        if judged and judged[0].worst <= _IN_SIGHT * search.target:
            search.add_worst(judged[0].errors)
            break
        if judged:
            too_low = order
        order = _next_order(order)
    return too_low


def _smallest(search: Search, polisher: Polisher, least_order: int) -> Judged | None:
    """The stable candidate of least order that meets the known trials, or else the most accurate stable one.

    The order climbs until one passes, and is then bisected. An order that fails only by instability says nothing of
    those below it, so some of these are tried afterwards.
    """
    goal = search.target / MARGIN
    highest = max(parent.rom.order for parent in polisher.parents.values())
    passing: Judged | None = None
    failing: list[Judged] = []
    too_low = inaccurate = least_order - 1  # the highest order that has failed, and that has for its error
    enough = highest  # the lowest that has passed, once one has
    order = min(least_order, highest)
    while True:
        winner, judged = _attempt(search, polisher, order, goal)
        if winner:
            passing = winner
            enough = order
        else:
            failing += judged
            too_low = order
            if judged and goal < min(one.worst for one in judged) < 1:
                inaccurate = order
        if passing and enough <= max(too_low + 1, _RESOLUTION * too_low):
            break
        if too_low == highest:
            return _least_bad(search, failing)
        order = (too_low + enough) // 2 if passing else min(_next_order(order), highest)
    gap = np.unique(np.linspace(inaccurate + 1, too_low, _GAP_ORDERS, endpoint=False).astype(int))
    winners = (_attempt(search, polisher, int(order), goal)[0] for order in gap[(gap > inaccurate) & (gap < too_low)])
    return next(filter(None, winners), passing)


def _attempt(search: Search, polisher: Polisher, order: int, goal: float) -> tuple[Judged | None, list[Judged]]:
    """A stable candidate of that order that meets the goal, if there is one, and all that were judged."""
    judged = search.try_order(polisher.parents, order, goal)
    accurate = [one for one in judged if one.worst <= goal]
    winner = search.best_stable(accurate)
    if accurate and not winner:  # only stability is lacking, and polishing may bring it
        winner = _polished(search, polisher, accurate[0], goal)
    return winner, judged


def _next_order(order: int) -> int:
    return max(order + 1, round(order * (_CLIMB if order < LARGE_ORDER else _CLIMB_WHEN_LARGE)))


def _least_bad(search: Search, failing: list[Judged]) -> Judged | None:
    """With its errors on all known trials."""
    best = search.best_stable(failing)
    return best and search.judge(best.candidate)


def _confirmed(search: Search, judged: Judged) -> Judged:
    """With its errors on fresh trials too. What those show of stepped trials holds for the known ones as well."""
    before = search.understatement
    fresh = search.confirm(judged.candidate, goal=search.target)
    return judged._replace(errors=np.r_[judged.errors * search.understatement / before, fresh])


def _slimmed(search: Search, polisher: Polisher, truncation: Judged) -> Judged:
    """Lower the order for as long as the polish makes up for it, and take the least that fresh trials confirm."""
    if not (search.fom.parameters or search.fom.bilinear_inputs):  # then balancing is nearly the best
        return truncation
    polished: list[Candidate] = []
    order = truncation.candidate.rom.order
    has_failed = False
    while order := _slimmer(order):
        starts = search.try_order(polisher.parents, order, _MOST_GAIN * search.target)
        if starts and (winner := _polished(search, polisher, starts[0], search.target / _SLIM_MARGIN)):
            polished.append(winner.candidate)
        elif has_failed or order > _SECOND_CHANCE:
            break
        else:
            has_failed = True
    for candidate in reversed(polished):
        judged = search.judge(candidate)
        if judged.worst <= search.target:
            judged = _confirmed(search, judged)
        if judged.worst <= search.target:
            return judged
    return search.judge(truncation.candidate) if polished else truncation  # there may be more trials by now


def _slimmer(order: int) -> int:
    """The next order to polish, or 0 if none is within reach."""
    return min(int(_SLIMMING * order), POLISHED_ORDERS) if order <= _SLIMMED_FROM else 0


def _polished(search: Search, polisher: Polisher, start: Judged, goal: float) -> Judged | None:
    """The first leg that is stable and meets the known trials. The polish is given up once that looks out of reach."""
    first = best = start.worst
    if first > _MOST_GAIN * goal or not polisher.can_polish(start.candidate):
        return None
    for done, (candidate, leg) in enumerate(polisher.legs(start.candidate), 1):
        latest = search.judge(candidate, goal)
        note(latest.errors, candidate.rom.order, "on known trials, after polishing")
        if latest.worst <= goal and leg.is_stable and search.guard.allows(candidate.rom):
            return latest
        is_falling = latest.worst < best / _BRISK_GAIN
        best = min(best, latest.worst)
        within_reach = first * (best / first) ** ((1 - _SLOWING**LEGS) / (1 - _SLOWING**done))
        if done > 1 and within_reach > goal and not is_falling:
            break
    return None
