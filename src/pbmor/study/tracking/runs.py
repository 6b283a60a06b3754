"""An MLflow experiment per study, and a run per reduction.

A run is tagged with the fingerprint of its results, and is never logged twice. One that was interrupted or failed, that
has lost artifacts, or for which there is now more to say, is completed in place.
"""

import tempfile
import time
import uuid
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from pbmor.io.files import write_text
from pbmor.study.plan.layout import WORK, Plan, ReductionFiles
from pbmor.study.tracking.connection import open_client, plain_errors
from pbmor.study.tracking.contents import Contents, contents_of, contents_of_failure
from pbmor.study.tracking.store import DEFAULT_DATABASE, Store

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

KEY_TAG = "pbmor.fingerprint"
CONTENTS_TAG = "pbmor.contents"  # a fingerprint of all that was logged
FOLDER_TAG = "pbmor.folder"


def log_runs(plan: Plan, store: Store, failures: Mapping[str, str] | None = None) -> dict[str, list[str]]:
    """The id of each run, with the names of its artifacts. `failures` holds causes by the reductions' labels."""
    logged = {}
    with plain_errors(store, "log to", advice="\nAll results are kept; running again will only log them."):
        client = open_client(store)
        for study in plan.files.values():
            experiment = _experiment(client, store, study.name)
            for files in study.reductions.values():
                cause = (failures or {}).get(files.label)
                contents = contents_of_failure(files, cause) if cause else contents_of(files)
                run = _run_for(client, store, experiment, files, contents)
                if not _is_own(run, store):  # a colleague has logged the same results
                    continue
                if _complete(client, run, contents, "FAILED" if cause else "FINISHED"):
                    print(f"logged {files.label}", flush=True)
                logged[run.info.run_id] = list(contents.artifacts)
            unfinished = f"attributes.status = 'RUNNING' AND tags.`{FOLDER_TAG}` = '{_folder_id()}'"
            for run in client.search_runs([experiment], unfinished):  # left by a killed run with other settings
                client.delete_run(run.info.run_id)
    return logged


def _folder_id() -> str:
    """Tells this folder's runs from a colleague's in a shared store, wherever the folder moves."""
    if not (path := WORK / ".id").exists():
        write_text(path, uuid.uuid4().hex)
    return path.read_text(encoding="utf-8")


def _is_own(run: "Run", store: Store) -> bool:
    return store.database == DEFAULT_DATABASE or run.data.tags.get(FOLDER_TAG) == _folder_id()


def _experiment(client: "MlflowClient", store: Store, name: str) -> str:
    from mlflow.entities import ViewType

    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        kind = {"mlflow.experimentKind": "custom_model_development"}  # opens on the runs, not on traces
        return client.create_experiment(name, store.artifact_folder(name), kind)
    number = experiment.experiment_id
    if experiment.lifecycle_stage != "active":
        # Its name stays taken, so it has to come back. But restoring it revives every run that it ever had.
        client.restore_experiment(number)
        while revived := client.search_runs([number], run_view_type=ViewType.ACTIVE_ONLY):
            for run in revived:
                client.delete_run(run.info.run_id)
    return number


def _run_for(client: "MlflowClient", store: Store, experiment: str, files: ReductionFiles, contents: Contents) -> "Run":
    """MLflow never changes a parameter, so a run whose parameters differ is left as it is."""
    for run in client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{files.run_key}'"):
        agrees = all(run.data.params.get(key, value) == value for key, value in contents.parameters.items())
        if agrees and (_is_own(run, store) or run.info.status == "FINISHED"):
            return run
    return client.create_run(experiment, tags={KEY_TAG: files.run_key, FOLDER_TAG: _folder_id()}, run_name=files.name)


def _complete(client: "MlflowClient", run: "Run", contents: Contents, status: str) -> bool:
    """Whether there was anything to log."""
    from mlflow.entities import Metric, Param, RunTag

    run_id, key = run.info.run_id, contents.key
    if run.info.status == "FINISHED" and status == "FAILED":  # its results were deleted here, but are good
        return False
    if run.info.status == status and run.data.tags.get(CONTENTS_TAG) == key:
        folders = {PurePosixPath(name).parent for name in contents.artifacts}
        held = {one.path for folder in folders for one in client.list_artifacts(run_id, folder.name or None)}
        lost = {name: source for name, source in contents.artifacts.items() if name not in held}
        _log_artifacts(client, run_id, lost)
        return bool(lost)

    now = int(time.time() * 1000)
    client.log_batch(
        run_id,
        metrics=[
            Metric(name, value, now, 0)
            for name, value in contents.metrics.items()
            if run.data.metrics.get(name) != value
        ],
        params=[Param(name, value) for name, value in contents.parameters.items()],
        tags=[RunTag(name, value) for name, value in contents.tags.items()],
    )
    for outdated in {"failure", "warnings"} & run.data.tags.keys() - contents.tags.keys():
        client.delete_tag(run_id, outdated)
    _log_artifacts(client, run_id, contents.artifacts)
    client.set_tag(run_id, CONTENTS_TAG, key)
    client.set_terminated(run_id, status)
    return True


def _log_artifacts(client: "MlflowClient", run_id: str, artifacts: Mapping[str, Path | str]) -> None:
    for name, source in artifacts.items():
        place = PurePosixPath(name)
        with tempfile.TemporaryDirectory() as folder:  # MLflow takes the artifact's name from the file's
            file = Path(folder, place.name)
            file.symlink_to(source.absolute()) if isinstance(source, Path) else file.write_text(source, "utf-8")
            client.log_artifact(run_id, str(file), place.parent.name or None)
