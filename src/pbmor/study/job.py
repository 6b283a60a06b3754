"""Run one workflow step:  python -m pbmor.study.job PLAN STEP [STUDY [REDUCTION] [SHARD]]"""

import importlib
import sys
from pathlib import Path

from pbmor.errors import user_facing
from pbmor.progress.tasks import long_task
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.sources import step_fingerprint
from pbmor.study.plan.unchanged import require_unchanged_source


def main(plan_file: str, step: str, *names: str) -> None:
    plan = Plan.model_validate_json(Path(plan_file).read_bytes())
    task = " ".join((step, *names))
    with user_facing(task), long_task(task, "working"):
        require_unchanged_source(plan, step, step_fingerprint(step))
        importlib.import_module(f"pbmor.study.steps.{step}").run(plan, *names)


if __name__ == "__main__":
    main(*sys.argv[1:])
