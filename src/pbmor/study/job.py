"""Run one workflow step:  python -m pbmor.study.job PLAN STEP [STUDY [REDUCTION] [SHARD]]"""

import importlib
import sys
from pathlib import Path

from pbmor.errors import PbmorError, user_facing
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.sources import step_fingerprint


def main(plan_file: str, step: str, *names: str) -> None:
    plan = Plan.model_validate_json(Path(plan_file).read_bytes())
    with user_facing(" ".join((step, *names))):
        if step_fingerprint(step) != plan.code[step]:
            raise PbmorError("pbmor's source was edited while the study was running: run again")
        importlib.import_module(f"pbmor.study.steps.{step}").run(plan, *names)


if __name__ == "__main__":
    main(*sys.argv[1:])
