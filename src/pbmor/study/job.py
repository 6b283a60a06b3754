"""Run one workflow step:  python -m pbmor.study.job PLAN STEP [STUDY [REDUCTION] [SHARD]]"""

import importlib
import sys
from pathlib import Path

from pbmor.errors import user_facing
from pbmor.study.plan import Plan


def main(plan_file: str, step: str, *names: str) -> None:
    plan = Plan.model_validate_json(Path(plan_file).read_bytes())
    with user_facing(" ".join((step, *names))):
        importlib.import_module(f"pbmor.study.steps.{step}").run(plan, *names)


if __name__ == "__main__":
    main(*sys.argv[1:])
