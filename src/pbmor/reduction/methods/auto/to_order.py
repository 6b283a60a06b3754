"""The best model of a given order."""

from pbmor.errors import PbmorError
from pbmor.reduction.methods.auto.polishing import FURTHER_STATES, Polisher
from pbmor.reduction.methods.auto.pool import Candidate
from pbmor.reduction.methods.auto.search import ROUNDS, Judged, Search, note


def to_order(search: Search, order: int) -> tuple[Candidate, float]:
    """The model, and its worst error on fresh trials."""
    judged: list[Judged] = []
    for round_number in range(ROUNDS):
        parents = search.pool.parents(order + FURTHER_STATES)
        latest = search.try_order(parents, order)
        judged += latest
        if round_number:
            polisher = Polisher(search, parents)
            if latest and (polished := _polished(search, polisher, latest[0].candidate)):
                judged.append(polished)
            if best := search.best_stable(judged) or search.best_stable(_last_resort(search, parents, order)):
                search.aim_at(best.worst)
                errors = search.confirm(best.candidate, polisher.telling_cases(best.candidate))
                return best.candidate, float(errors.max())
        search.add_worst(latest[0].errors if latest else None)
    raise PbmorError(f"no stable model of order {order} was found: try another order or seed, or a tolerance")


def _polished(search: Search, polisher: Polisher, start: Candidate) -> Judged | None:
    """The best stable leg. The rehearsal chooses, since it has far more trials than the search."""
    legs = polisher.legs(start) if polisher.can_polish(start) else ()
    stable = [(leg.error, candidate) for candidate, leg in legs if leg.is_stable]
    if not stable:
        return None
    best = search.judge(min(stable, key=lambda pair: pair[0])[1])
    note(best.errors, best.candidate.rom.order, "on known trials, after polishing")
    return best


def _last_resort(search: Search, parents: dict[str, Candidate], order: int) -> list[Judged]:
    """For a model that is not dissipative, so that even Galerkin projection can be unstable."""
    candidate = parents.get("two-sided") and search.pool.stabilised(parents["two-sided"].truncated(order))
    return [search.judge(candidate)] if candidate else []
