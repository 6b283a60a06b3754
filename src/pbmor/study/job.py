"""Run one workflow step:  python -m pbmor.study.job PLAN STEP [STUDY [REDUCTION] [SHARD]]"""

import gc
import importlib
import sys

from pbmor.study.forking import handed_over

# By default, a short job spends a quarter of its time searching the modules that it imports for garbage.
_ALLOCATIONS_PER_COLLECTION = 50_000


def run(plan_file: str, step: str, *names: str) -> None:
    """Run it in this process. A command that hands its job over never pays for these imports."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    from pathlib import Path

    from pbmor.errors import user_facing
    from pbmor.progress.tasks import long_task
    from pbmor.simulation.compiling import patience
    from pbmor.study.plan.layout import Plan
    from pbmor.study.plan.sources import step_fingerprint
    from pbmor.study.plan.unchanged import require_unchanged_source

    patience.wants_narrow_kernel = False
    plan = Plan.model_validate_json(Path(plan_file).read_bytes())
    task = " ".join((step, *names))
    with user_facing(task), long_task(task, "working"):
        require_unchanged_source(plan, step, step_fingerprint(step))
        importlib.import_module(f"pbmor.study.steps.{step}").run(plan, *names)
    gc.freeze()  # and no search at the exit


if __name__ == "__main__":
    status = handed_over(sys.argv[1:])
    if status is None:
        run(*sys.argv[1:])
    sys.exit(status)
