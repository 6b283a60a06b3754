"""What happens when Snakemake reads the rules."""

import filecmp
import functools
import os
import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING

from pbmor.errors import PbmorError, user_facing, warn
from pbmor.io.files import write_text
from pbmor.study.plan.layout import PUBLISHED_PER_REDUCTION, RESULTS, WORK, Plan
from pbmor.study.storage.checksums import is_damaged, set_aside
from pbmor.study.storage.lock import hold_lock
from pbmor.study.tracking.store import Store
from pbmor.workflow import CONFIG_VARIABLE

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

_PLAN_VARIABLE = "PBMOR_PLAN"
_TIME_STAMP = ".snakemake_timestamp"


def start(workflow: "Workflow") -> Plan:
    """Check the config and take the folder's lock. A cluster job reads the plan that its run has made."""
    with user_facing():
        if not workflow.is_main_process and _PLAN_VARIABLE in os.environ:
            return Plan.model_validate_json(Path(os.environ[_PLAN_VARIABLE]).read_bytes())
        from pbmor.study.plan.planning import plan_from

        # Snakemake would merge --configfile into the default studies, and reads 1e-6 as text: read the file here.
        given = [*filter(None, [os.environ.get(CONFIG_VARIABLE)]), *workflow.overwrite_configfiles]
        if len(given) > 1:
            raise PbmorError("give one config file: it replaces the default, and is not merged with others")
        plan = plan_from(Path(given[0] if given else "config/config.yaml"), workflow.config_settings.config)
        if workflow.is_main_process:
            if not workflow.dryrun:
                hold_lock(RESULTS / ".lock")
            Store.configured().reconcile()
            _set_aside_damaged(plan)
            os.environ[_PLAN_VARIABLE] = str(plan.file)
        return plan


def _set_aside_damaged(plan: Plan) -> None:
    for source in filter(is_damaged, plan.published.values()):
        warn(set_aside(source))


def before_jobs(plan: Plan) -> None:
    with user_facing():
        write_text(plan.file, plan.model_dump_json(indent=1))
    # If this run fails, results of other settings must not pass for its own. Their sources stay in results/work.
    outdated = [copy for copy, source in plan.published.items() if is_outdated(copy, source)]
    for name, study in plan.files.items():
        dropped = {path.parent.name for path in (WORK / name).glob("*/rom-*.npz")} - study.reductions.keys()
        outdated += [RESULTS / name / reduction / file for reduction in dropped for file in PUBLISHED_PER_REDUCTION]
    for copy in outdated:
        shutil.rmtree(copy) if copy.is_dir() else copy.unlink(missing_ok=True)
    for leftover in RESULTS.glob("work/**/.partial-*"):
        if (
            leftover.is_file() and leftover.stat().st_mtime < time.time() - 86_400
        ):  # younger ones may be a cluster job's
            leftover.unlink()


@functools.cache
def is_outdated(copy: Path, source: Path) -> bool:
    """Whether a published copy exists, but is not of the current source, as the run found it."""
    if not (copy.exists() and source.exists()):
        return copy.exists()
    if source.is_dir():
        names = sorted({path.name for folder in (source, copy) for path in folder.iterdir()} - {_TIME_STAMP})
        return filecmp.cmpfiles(source, copy, names, shallow=False)[0] != names
    return not filecmp.cmp(source, copy, shallow=False)


@functools.cache
def newest_file() -> str:
    """As an input, it makes Snakemake run a job whose output exists."""
    write_text(WORK / ".now", f"{time.time_ns()}\n")
    return str(WORK / ".now")
