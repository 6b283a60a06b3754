"""The smallest model that meets a tolerance."""

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.methods.auto.pool import Candidate
from pbmor.reduction.methods.auto.search import LARGE_ORDER, POLISHED_ORDERS, ROUNDS, Judged, Search

MARGIN = 3.0  # known trials must be met this much better than the tolerance, for fresh ones to pass
_POLISH_CASES = 1024


def to_tolerance(search: Search, max_order: int) -> tuple[Candidate, float]:
    """The model, and its worst error on all trials, the last of them fresh."""
    best: tuple[Candidate, float] | None = None
    least = 1
    for _ in range(ROUNDS):
        found = _smallest(search, least, max_order)
        if found is None:
            search.add_worst(None)
            continue
        candidate, passed = found.candidate, found.errors.max() <= search.target
        errors = np.r_[found.errors, search.confirm(candidate)] if passed else found.errors
        error, least = float(errors.max()), round(candidate.rom.order * (1 if passed else 0.7))
        stuck = not passed and best is not None and error > 0.7 * best[1]
        if best is None or error < best[1]:
            best = candidate, error
        if error <= search.target or stuck:
            break
        search.add_worst(errors)
    if best is None:
        raise PbmorError("no stable reduced model was found: try another seed, or declare input_range")
    return best


def _smallest(search: Search, least: int, most: int) -> Judged | None:
    """The stable candidate of least order that meets the known trials, or else the most accurate stable one."""
    parents = {projection: search.pool.parent(projection, most) for projection in search.ranking}
    most = max(parent.rom.order for parent in parents.values())
    order, too_low, passing = min(least, most), least - 1, None
    failing: list[Judged] = []
    while True:
        judged = search.try_order(parents, order)
        if winner := _winner(search, judged, parents, order):
            passing, enough = winner, order
        else:
            too_low, failing = order, failing + judged
        if passing and enough <= max(too_low + 1, 1.1 * too_low):
            return passing
        if too_low == most:
            return search.best_stable(failing)
        climb = max(order + 1, round(order * (1.5 if order < LARGE_ORDER else 1.2)))
        order = (too_low + enough) // 2 if passing else min(climb, most)


def _winner(search: Search, judged: list[Judged], parents: dict[str, Candidate], order: int) -> Judged | None:
    """A candidate that is accurate enough and stable, if need be after polishing."""

    def is_accurate(one: Judged) -> bool:
        return bool(one.errors.max() <= search.target / MARGIN)

    accurate = list(filter(is_accurate, judged))
    if (stable := search.best_stable(accurate)) or not accurate or order > POLISHED_ORDERS:
        return stable
    parent = parents[accurate[0].candidate.projection].truncated(3 * order)
    stages = search.polish(parent, order, _POLISH_CASES) if parent.rom.order > order else ()
    return next(filter(is_accurate, stages), None)
