"""One shard of the full model's sweep. All reductions of a study share it."""

from pbmor.study.plan.design import checked_rows
from pbmor.study.plan.layout import Plan, shard_range
from pbmor.study.storage.origin import core_versions
from pbmor.study.storage.records import read_model, write_record
from pbmor.study.sweep.comparison import full_results
from pbmor.study.sweep.runner import shard_points


def run(plan: Plan, study: str, shard: str) -> None:
    files = plan.files[study]
    fom = read_model(files.model)
    rows = checked_rows(files.settings.sweep, *shard_range(shard))
    results = full_results(plan, files, fom, shard_points(files, fom, shard)[rows])
    write_record(files.full_shard(shard), rows=rows, **results, versions=core_versions())
