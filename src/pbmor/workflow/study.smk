# Files under results/work/ are named by what they depend on (see pbmor.study.plan), so time stamps play no part.

import shlex
import sys
from pathlib import Path

from pbmor.study.config.schema import NAME_PATTERN
from pbmor.study.tracking.store import Store
from pbmor.workflow.start import before_jobs, is_outdated, newest_file, start

PLAN = start(workflow)
JOB = shlex.join([sys.executable, "-P", "-m", "pbmor.study.job", str(PLAN.file)])
RECEIPT = Store.configured().receipt(PLAN)
STUDY = "results/work/{study}"
REDUCTION = "results/work/{study}/{reduction}"


def timeless(*paths):
    return [ancient(str(path)) for path in paths]


def of_study(pick):
    return lambda wildcards: timeless(*pick(PLAN.files[wildcards.study], wildcards))


def of_reduction(pick):
    return lambda wildcards: timeless(*pick(PLAN.files[wildcards.study].reductions[wildcards.reduction], wildcards))


wildcard_constraints:
    study=NAME_PATTERN,
    reduction=NAME_PATTERN,
    key="[0-9a-f]{12}",
    shard="[0-9]+-[0-9]+",


onstart:
    before_jobs(PLAN)


# Shards are targets too, so that deleting one is enough to have it made again.
TARGETS = timeless(*PLAN.published, *PLAN.published.values(), RECEIPT)
for files in PLAN.reductions:
    TARGETS += timeless(files.metrics, *map(files.rom_shard, files.study.shards))
for files in PLAN.files.values():
    TARGETS += timeless(*map(files.full_shard, files.shards))


include: "model.smk"
include: "reduce.smk"
include: "sweep.smk"
include: "results.smk"
