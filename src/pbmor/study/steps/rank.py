"""Choose the samples that the full model runs next: the worst by estimate, and those too near a limit to tell."""

from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_record, write_record
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.selection import Excerpt, for_the_full_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    sweep = files.study.settings.sweep
    excerpt = Excerpt(sweep)
    for shard in files.study.shards:
        excerpt.add(Samples.from_record(read_record(files.rom_shard(shard))))
    write_record(files.ranking, **for_the_full_model(excerpt.samples(), sweep).record())
