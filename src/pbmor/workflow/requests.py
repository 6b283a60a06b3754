"""The threads, memory and time that a job asks for. They follow the model's size; docs/cluster.md has measurements."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pbmor.study.plan.layout import Plan, StudyPlan

_THREADS = 4  # more gain little in a sparse factorisation
_COPIES = 6  # of the matrices: as read, in good units, summed at a point, and while they are compared
_VECTORS = 600  # of the full order, in bases and work arrays
_FACTORS = 4  # so that one lies within the share of the memory that lets it be made exactly
_OPERATIONS_PER_MINUTE = 3e11  # a fifth of what one core of a recent processor does
_BYTES_PER_MINUTE = 6e10  # likewise, for a solve, which reads the factors
_LARGE_MB = 100  # below it, the usual requests cover the model


class _Work(NamedTuple):
    megabytes: float = 600  # for a small model. These two are also the Slurm profile's defaults
    minutes: float = 5
    factorisations: float = 0  # in all, or for each simulation of the full model
    solves: float = 0


_USUAL = _Work()
_WORK = {
    "showcase": _Work(factorisations=8, solves=1500),
    "full_sweep": _Work(minutes=20, factorisations=5, solves=1500),
    "bases": _Work(megabytes=1500, minutes=20, factorisations=100, solves=2000),
    "rom": _Work(factorisations=5, solves=100),
    "verify": _Work(factorisations=20, solves=2000),
    "rom_sweep": _Work(minutes=10),
}
_WORK |= {"reference": _WORK["bases"], "check_worst": _WORK["full_sweep"]}


def threads_for(study: StudyPlan) -> int:
    """Of the rules `bases` and `reference`. Snakemake gives no more than there are."""
    return _THREADS if study.size.is_threaded else 1


def requests(plan: Plan, step: str) -> dict[str, Callable[..., int]]:
    """A rule's resources. What needs no more than usual is left to the profile. Each retry gets more."""

    def request(name: str) -> Callable[..., int]:
        def amount(wildcards: Any, attempt: int) -> int:
            return attempt * math.ceil(getattr(_needs(plan.studies[wildcards.study], step), name))

        return amount

    needs = [_needs(study, step) for study in plan.studies.values()]
    return {
        resource: request(name)
        for resource, name in {"mem_mb": "megabytes", "runtime": "minutes"}.items()
        if any(getattr(one, name) > getattr(_USUAL, name) for one in needs)
    }


def _needs(study: StudyPlan, step: str) -> _Work:
    work = _WORK.get(step, _USUAL)
    size = study.size
    held = _COPIES * size.matrix_bytes
    if work.factorisations:
        held += _FACTORS * size.factor_bytes + 8 * _VECTORS * size.order * bool(size.factor_bytes)
    if step == "rom_sweep" or held < 1e6 * _LARGE_MB:
        return work
    minutes = work.factorisations * size.factor_operations / _OPERATIONS_PER_MINUTE
    minutes += work.solves * (size.factor_bytes + size.matrix_bytes) / _BYTES_PER_MINUTE
    return work._replace(
        megabytes=work.megabytes + held / 1e6, minutes=work.minutes + _simulations(study, step) * minutes
    )


def _simulations(study: StudyPlan, step: str) -> int:
    sweep = study.settings.sweep
    checked = math.ceil(min(sweep.samples, sweep.shard_size) / sweep.check_every)
    points = {"showcase": len(study.test_points), "full_sweep": checked, "check_worst": study.size.worst_per_job}
    return points[step] * len(study.settings.inputs) if step in points else 1
