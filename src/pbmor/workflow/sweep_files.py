"""Which of a sweep's files are needed."""

from collections.abc import Iterator
from pathlib import Path

from pbmor.study.plan.design import has_checked_rows
from pbmor.study.plan.layout import Plan, ReductionFiles, StudyFiles, shard_range


def targets(plan: Plan) -> Iterator[Path]:
    """Yield what a run is to leave behind."""
    yield from plan.published
    yield from plan.published.values()
    yield from (files.metrics for files in plan.reductions)
    for study in plan.files.values():
        if study.earlier_shards():
            yield from (path for path in _parts(study) if not path.exists())


def _parts(study: StudyFiles) -> Iterator[Path]:
    """In a sweep that was begun, those that are missing are targets too: deleting one has it made again."""
    for shard in study.shards:
        yield from full_shard(study, shard)
    for files in study.reductions.values():
        yield from map(files.rom_shard, study.shards)
        yield from map(files.worst_part, study.worst_parts)


def full_shard(study: StudyFiles, shard: str) -> list[Path]:
    """Return the full model's part of a shard, if it runs any of its samples."""
    return [study.full_shard(shard)] if has_checked_rows(study.settings.sweep, *shard_range(shard)) else []


def shared_reference(files: ReductionFiles, shard: str) -> list[Path]:
    """Return the file of the reference's outputs, if this reduction and another still need them.

    Otherwise the reduction's own job simulates the reference. So a new reduction makes no other one run again.
    """
    if files.reference is None or files.rom_shard(shard).exists():
        return []
    others = (other for other in files.study.reductions.values() if other is not files)
    is_shared = any(not other.rom_shard(shard).exists() for other in others)
    return [files.study.reference_shard(shard)] if is_shared else []
