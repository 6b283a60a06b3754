"""What happens when Snakemake reads the rules."""

import contextlib
import difflib
import gc
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from pbmor.errors import PbmorError, user_facing
from pbmor.io.yaml_files import plain_scalar
from pbmor.progress.tasks import long_task
from pbmor.study.config.schema import Study
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.shards import Machine
from pbmor.study.tracking.store import Store
from pbmor.workflow import CONFIG_VARIABLE
from pbmor.workflow.display.handler import LogHandler
from pbmor.workflow.supervision import supervise

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

_PLAN_VARIABLE = "PBMOR_PLAN"
# By default, planning thousands of jobs spends a quarter of its time searching them for garbage.
_ALLOCATIONS_PER_COLLECTION = 200_000


def start(workflow: "Workflow") -> Plan:
    """Check the config and make the plan. A cluster job reads the plan that its run has made.

    Nothing is written here: this also runs for a dry run, a graph or a report, perhaps beside a running study.
    """
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    with user_facing(), _without_preamble_on_error(), long_task("planning", "checking the models"):
        if not workflow.is_main_process and _PLAN_VARIABLE in os.environ:
            return Plan.model_validate_json(Path(os.environ[_PLAN_VARIABLE]).read_bytes())
        from pbmor.study.plan.planning import plan_from

        # Snakemake would merge --configfile into the default studies, and reads 1e-6 as text: read the file here.
        given = [*filter(None, [os.environ.get(CONFIG_VARIABLE)]), *workflow.overwrite_configfiles]
        if len(given) > 1:
            raise PbmorError("give one config file: it replaces the default, and is not merged with others")
        config = Path(given[0] if given else "config/config.yaml")
        plan = plan_from(config, _overrides(workflow.config_settings.config), _machine(workflow))
        Store.configured()
    if workflow.is_main_process:
        os.environ[_PLAN_VARIABLE] = str(plan.file)
        supervise(workflow, plan)
    return plan


def _machine(workflow: "Workflow") -> Machine:
    """The executor is not known yet, but only a cluster's has a number of jobs besides that of the cores."""
    settings = workflow.resource_settings
    if settings.nodes:
        return Machine(settings.nodes, is_cluster=True)
    return Machine(settings.cores or 1)


@contextlib.contextmanager
def _without_preamble_on_error() -> Iterator[None]:
    try:
        yield
    except Exception:
        if LogHandler.active:
            LogHandler.active.drop_preamble()
        raise


def _overrides(given: Mapping[str, object]) -> dict[str, object]:
    """From --config. Any other key than `studies` is for the user's own rules, unless it looks like a slip."""
    for key in given.keys() - {"studies"}:
        if key in Study.model_fields or difflib.get_close_matches(key.lower(), ["studies"]):
            raise PbmorError(f"--config: unknown key '{key}'; write it as in 'studies={{NAME: {{horizon: 2}}}}'")
    return {"studies": _retyped(given["studies"])} if "studies" in given else {}


def _retyped(value: object) -> object:
    """Snakemake delivers every nested value as text."""
    if isinstance(value, Mapping):
        return {key: _retyped(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_retyped, value))
    return plain_scalar(value) if isinstance(value, str) else value
