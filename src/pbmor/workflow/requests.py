"""The threads, memory and time that a job asks for. They follow the model's size; docs/cluster.md has measurements."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pbmor.study.plan.layout import Plan, StudyFiles, StudyPlan

_THREADS = 4  # more gain little in a sparse factorisation
_COPIES = 6  # of the matrices: as read, in good units, summed at a point, and while they are compared
_VECTORS = 600  # of the full order, in bases and work arrays
_FACTORS = 4  # so that one lies within the share of the memory that lets it be made exactly
_OPERATIONS_PER_MINUTE = 3e11  # a fifth of what one core of a recent processor does
_BYTES_PER_MINUTE = 6e10  # likewise, for a solve, which reads the factors
_ENTRY_BYTES = 12.0  # a value and its column
_MISCOUNT = 10  # by which a sweep may take longer than was counted
_ROWS_PER_MINUTE = 1e7  # of the sweep table, that are read and written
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
_WORK |= dict.fromkeys(("part", "reference"), _WORK["bases"])
_WORK |= {"check_worst": _WORK["full_sweep"], "reference_sweep": _WORK["rom_sweep"]}
_WITHOUT_FULL_MODEL = ("rom_sweep", "reference_sweep", "rank", "summarise")


def threads_for(study: StudyPlan) -> int:
    """Of the rules `part`, `bases` and `reference`. Snakemake gives no more than there are."""
    return _THREADS if study.size.is_threaded else 1


def requests(plan: Plan, step: str) -> dict[str, Callable[..., int]]:
    """A rule's resources. What needs no more than usual is left to the profile. Each retry gets more."""

    def request(name: str) -> Callable[..., int]:
        def amount(wildcards: Any, attempt: int) -> int:
            return attempt * math.ceil(getattr(needs[wildcards.study], name))

        return amount

    needs = {name: _needs(study, step) for name, study in plan.files.items()}
    return {
        resource: request(name)
        for resource, name in {"mem_mb": "megabytes", "runtime": "minutes"}.items()
        if any(getattr(one, name) > getattr(_USUAL, name) for one in needs.values())
    }


def _needs(files: StudyFiles, step: str) -> _Work:
    work = _WORK.get(step, _USUAL)
    size = files.plan.size
    matrix_bytes = _ENTRY_BYTES * size.entries
    held = _COPIES * matrix_bytes
    if work.factorisations:
        held += _FACTORS * size.factor_bytes + 8 * _VECTORS * size.order * bool(size.factor_bytes)
    if step not in _WITHOUT_FULL_MODEL and held >= 1e6 * _LARGE_MB:
        minutes = work.factorisations * size.factor_operations / _OPERATIONS_PER_MINUTE
        minutes += work.solves * (size.factor_bytes + matrix_bytes) / _BYTES_PER_MINUTE
        minutes *= max(_full_samples(files, step) * len(files.settings.inputs), 1)
        work = work._replace(megabytes=work.megabytes + held / 1e6, minutes=work.minutes + minutes)
    return work._replace(minutes=max(work.minutes, _counted_minutes(files, step)))


def _full_samples(files: StudyFiles, step: str) -> int:
    """Return at how many points a job simulates the full model."""
    return {
        "showcase": len(files.plan.test_points),
        "full_sweep": math.ceil(_shard_size(files) / files.settings.sweep.check_every),
        "check_worst": math.ceil(files.further_runs / max(len(files.worst_parts), 1)),
    }.get(step, 0)


def _counted_minutes(files: StudyFiles, step: str) -> float:
    """Return the time for the part of a job that grows with the sweep."""
    sweep = files.settings.sweep
    cost = files.plan.cost
    if step in ("rank", "summarise"):
        return sweep.samples * len(files.settings.inputs) / _ROWS_PER_MINUTE if sweep.table == "whole" else 0
    if step in ("rom_sweep", "reference_sweep"):
        return _MISCOUNT * _shard_size(files) * cost.reduced / 60
    return _MISCOUNT * _full_samples(files, step) * cost.full / 60


def _shard_size(files: StudyFiles) -> int:
    return min(files.settings.sweep.samples, files.plan.shard_size)
