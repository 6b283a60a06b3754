"""What is done before and after Snakemake runs the jobs.

Snakemake's hooks do not serve: they come after it has decided what to run, --no-hooks skips them, and a user's own
replace them. So its `execute` is wrapped, which is also the first place where a dry run can be told from a real one.
"""

import contextlib
import functools
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake.exceptions import WorkflowError
from snakemake.executors import touch

from pbmor.errors import user_facing
from pbmor.io.files import write_text
from pbmor.io.samples import read_inputs
from pbmor.study.forking import forking_jobs
from pbmor.study.plan.layout import RESULTS, Plan
from pbmor.study.storage.lock import hold_lock
from pbmor.study.tracking.store import Store
from pbmor.workflow.display.closing import print_results
from pbmor.workflow.display.handler import LogHandler
from pbmor.workflow.job_logs import logged_error
from pbmor.workflow.tidying import outdated_copies, tidy

if TYPE_CHECKING:
    from snakemake.workflow import Workflow


def job_command(plan: Plan) -> list[str]:
    return [sys.executable, "-P", "-m", "pbmor.study.job", str(plan.file)]


def supervise(workflow: "Workflow", plan: Plan) -> None:
    execute = workflow.execute
    prepare_dag = workflow._prepare_dag

    @functools.wraps(prepare_dag)
    def with_missing_copies(*arguments: Any, **settings: Any) -> None:
        """Snakemake would not remake a missing input for a user's rule whose old output exists."""
        prepare_dag(*arguments, **settings)
        workflow.dag.forcefiles.update(str(copy) for copy in plan.published if not copy.exists())

    @functools.wraps(execute)
    def supervised(*, executor_plugin: Any, **settings: Any) -> None:
        is_dry = executor_plugin.common_settings.dryrun_exec
        is_real = not is_dry and not issubclass(executor_plugin.executor, touch.Executor)
        if is_real:
            with forking_jobs() if executor_plugin.common_settings.local_exec else contextlib.nullcontext():
                _run(workflow, plan, functools.partial(execute, executor_plugin=executor_plugin, **settings))
            return
        if is_dry and not workflow.dag_settings.targets:
            _foresee(workflow, plan)
        execute(executor_plugin=executor_plugin, **settings)

    workflow.execute = supervised
    workflow._prepare_dag = with_missing_copies  # type: ignore[method-assign]


def job_output() -> str:
    """The end of a job's command: beside the display, its output goes to its log alone."""
    return "> /dev/null" if LogHandler.active else ""


def _run(workflow: "Workflow", plan: Plan, execute: Callable[[], None]) -> None:
    display = LogHandler.active
    if display:
        display.take_over(workflow, list(plan.studies))
    _prepare(plan)
    failure = None
    try:
        execute()
    except WorkflowError as error:
        failure = error
    finally:
        if display:
            display.settle(workflow)
    if failure and display and display.interrupted.is_set():
        print("Interrupted. What is finished is kept, and the same command goes on from there.", file=sys.stderr)
        raise failure
    has_failed_jobs = failure and workflow.scheduler and workflow.scheduler.failed
    if has_failed_jobs and (failures := _failures(workflow)) and _wants_report(workflow):
        _report_the_rest(plan, failures)
    if has_failed_jobs or not failure:
        with user_facing():
            print_results(plan, display.remarks if display else ())
    if failure:
        raise failure


def _prepare(plan: Plan) -> None:
    with user_facing():
        hold_lock(RESULTS / ".lock")
        write_text(plan.file, plan.model_dump_json(indent=1))
        tidy(plan)
        store = Store.configured()
        store.follow_move()
        if store.has_lost_runs(plan):
            store.receipt(plan).unlink()
        for name, study in plan.studies.items():
            for label, signals in study.settings.inputs.items():
                for assignment in read_inputs(signals, Path(plan.folder), study.input_names).assignments:
                    print(f"{name}, input '{label}': {assignment}", file=sys.stderr)


def _foresee(workflow: "Workflow", plan: Plan) -> None:
    """A dry run removes nothing, but lists the jobs that `_prepare` would make necessary."""
    with user_facing():
        store = Store.configured()
        stale = [*outdated_copies(plan), *[store.receipt(plan)] * store.has_lost_runs(plan)]
    workflow.dag_settings.forcerun = {*workflow.dag_settings.forcerun, *map(str, stale)}


def _wants_report(workflow: "Workflow") -> bool:
    return any(job.rule.name in ("report", "track") for job in workflow.dag.needrun_jobs())


def _failures(workflow: "Workflow") -> dict[str, str]:
    """The cause for each "STUDY" or "STUDY/REDUCTION" with a job that failed."""
    failed = workflow.scheduler.failed if workflow.scheduler else ()
    causes: dict[str, str] = {}
    for job in (member for one in failed for member in (one if one.is_group() else [one])):
        study = job.wildcards.get("study")
        if study and not all(Path(file).exists() for file in job.output):
            name = "/".join(filter(None, [study, job.wildcards.get("reduction")]))
            cause = logged_error(Path(job.log[0])) if job.log else None
            if cause or name not in causes:
                causes[name] = cause or f"the job {job.rule.name} ended without a message: it may have been killed"
    return causes


def _report_the_rest(plan: Plan, failures: dict[str, str]) -> None:
    subprocess.run([*job_command(plan), "salvage"], input=json.dumps(failures), text=True, check=False)
