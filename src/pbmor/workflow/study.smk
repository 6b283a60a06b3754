# Files under results/work/ are named by what they depend on (see pbmor.study.plan), so time stamps play no part.

import shlex
from pathlib import Path

from pbmor.study.config.schema import NAME_PATTERN
from pbmor.study.tracking.store import Store
from pbmor.workflow.requests import requests, threads_for
from pbmor.workflow.start import start
from pbmor.workflow.supervision import job_command, job_output
from pbmor.workflow.sweep_files import full_shard, shared_reference, targets
from pbmor.workflow.time_stamps import timeless

PLAN = start(workflow)
JOB = shlex.join(job_command(PLAN))
SHOWN = job_output()
RECEIPT = Store.configured().receipt(PLAN)
# The constraints stand in the patterns, since global ones would also bind a user's own rules.
STUDY = "results/work/{study,%s}" % NAME_PATTERN
REDUCTION = "%s/{reduction,%s}" % (STUDY, NAME_PATTERN)
KEY = "{key,[0-9a-f]{12}}"
NUMBER = "{number,[0-9]+}"
SHARD = "{shard,[0-9]+-[0-9]+}"


# A cluster's job reads the rules too, and is told its own target.
TARGETS = timeless(*targets(PLAN), RECEIPT) if workflow.is_main_process else []


include: "common.smk"
include: "model.smk"
include: "reduce.smk"
include: "sweep.smk"
include: "results.smk"
