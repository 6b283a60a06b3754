"""The two richer models that a reduced model keeps, so that its error in any run can be estimated."""

from itertools import chain

from pbmor.progress.tasks import stage
from pbmor.reduction.bases import Bases
from pbmor.reduction.families.choice import Start
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.search.evaluator import HARDEST, Evaluated
from pbmor.reduction.search.loop import Search
from pbmor.reduction.search.validation import Validation
from pbmor.reduction.trials.reference import hardest_first

_FALL = 100  # the richest model's singular values are so much lower
_GROWTH = 2.1  # unless its size would grow by more than this
_CHEAP_COLUMNS = 14  # so many more cost little in any model
_CHEAP_FALL = 1e4  # beyond this fall they are noise
_FURTHER_TRAINING = 2  # times the validation trials
_GAIN = 10  # a stable candidate will do if it gains so much
_NEARLY = 2  # or if it is within this factor of the best
_OTHER_SIZES = 20  # that are tried, if none at the intended size will do


def richer_bases(start: Start, search: Search, result: Validation) -> tuple[Bases, ...]:
    """Return the bases of one or two larger models, in ascending order and in the states of the full model."""
    stage("choosing richer models, for error estimates")
    size = result.candidate.size
    if start.parent and start.surrogate and start.surrogate.model.order < size + _CHEAP_COLUMNS:
        # The surrogate is hardly richer than the result, so its own family must serve.
        sizes = max(start.surrogate.model.order, size + _CHEAP_COLUMNS // 3), size + _CHEAP_COLUMNS
        found = [start.parent.candidate(start.parent.variants[0], one) for one in sizes]
        start = Start(start.parent)
    else:
        if start.further:
            start = start.further()
            search = Search(start.family, search.stability, search.settings, search.rng)
            result = result._replace(fresh=start.family.reference.results(result.fresh.trials))
        found = _most_accurate(search, result)
    return tuple(map(start.lifted, {one.size: one for one in found}.values()))


def _most_accurate(search: Search, result: Validation) -> list[Candidate]:
    """Return candidates of two larger sizes, in ascending order.

    So large a model overfits the training trials, so the hardest validation trials choose its variant.
    A two-sided projection is unstable at some sizes and not at their neighbours, so those are tried too.
    If none is both stable and accurate, accuracy wins: in a run where that matters, the two disagree.
    """
    evaluator = search.evaluator
    family = search.family
    size = result.candidate.size
    if search.settings.size:  # the result is refined, and so harder to outdo
        evaluator.train(family.reference.draw(_FURTHER_TRAINING * search.settings.validation_trials, search.rng))
    largest = evaluator.further(size, _FALL, int(_GROWTH * size) + 1)
    largest = max(largest, evaluator.further(size, _CHEAP_FALL, size + _CHEAP_COLUMNS))
    hardest = result.fresh.take(hardest_first(result.errors)[:HARDEST])

    def evaluated(candidate: Candidate) -> Evaluated:
        return Evaluated(candidate, hardest.errors(candidate.rom))

    def best(aim: int, most: int) -> Candidate:
        ranked = sorted((evaluated(family.candidate(one, aim)) for one in family.variants), key=lambda one: one.rank)
        sizes = sorted(range(size + 1, most + 1), key=lambda other: abs(other - aim))[1 : _OTHER_SIZES + 1]
        others = (family.candidate(ranked[0].candidate.variant, other) for other in sizes)
        enough = max(result.errors.max() / _GAIN, _NEARLY * ranked[0].worst)
        good = chain(
            (one.candidate for one in ranked if one.worst <= enough and search.stability.allows(one.candidate.rom)),
            (one for one in others if search.stability.allows(one.rom) and evaluated(one).worst <= enough),
        )
        return next(good, ranked[0].candidate)

    richest = best(largest, evaluator.further(largest, _CHEAP_FALL, largest + _OTHER_SIZES // 2))
    between = [best((size + richest.size + 1) // 2, richest.size - 1)] if richest.size > size + 1 else []
    return [*between, richest]
