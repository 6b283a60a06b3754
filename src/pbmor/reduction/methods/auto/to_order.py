"""The best model of a given order."""

from pbmor.errors import PbmorError
from pbmor.reduction.methods.auto.pool import PROJECTIONS, Candidate
from pbmor.reduction.methods.auto.search import PARENT_SIZE, POLISHED_ORDERS, ROUNDS, Judged, Search

_POLISH_CASES = 4096


def to_order(search: Search, order: int) -> tuple[Candidate, float]:
    """The model, and its worst error on fresh trials."""
    can_polish = order <= POLISHED_ORDERS
    tried: list[tuple[Judged, Candidate]] = []  # each with the larger model that it was cut from
    for round_number in range(ROUNDS):
        parents = {projection: search.pool.parent(projection, PARENT_SIZE * order) for projection in PROJECTIONS}
        latest = search.try_order(parents, order)
        tried += [(one, parents[one.candidate.projection]) for one in latest]
        judged = [one for one, _ in tried]
        if round_number and search.best_stable(judged):
            break
        search.add_worst(latest[0].errors if latest else None)
    if can_polish and tried and (parent := min(tried, key=lambda pair: pair[0].score)[1]).rom.order > order:
        for _ in range(3 * (search.batch_size >= 96)):  # polished models differ only in rare cases, so look at more
            search.add_trials()
        judged = [search.judge(one.candidate) for one in judged] + list(search.polish(parent, order, _POLISH_CASES))
    if (best := search.best_stable(judged)) is None:
        raise PbmorError(f"no stable model of order {order} was found: try another order or seed, or a tolerance")
    return best.candidate, float(search.confirm(best.candidate).max())
