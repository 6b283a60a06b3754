"""An MLflow experiment per study, and a run per reduction.

A run is tagged with the fingerprint of its results, and is never logged twice. One that was interrupted or failed, that
has lost artifacts, or for which there is now more to say, is completed in place.
"""

import shutil
import tempfile
import time
import uuid
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from pbmor.io.files import write_text
from pbmor.progress.tasks import stage
from pbmor.study.plan.layout import WORK, Plan, ReductionFiles
from pbmor.study.tracking import model
from pbmor.study.tracking.connection import exclusively, open_client, plain_errors
from pbmor.study.tracking.contents import Artifact, Contents, contents_of, contents_of_failure
from pbmor.study.tracking.store import DEFAULT_DATABASE, Store
from pbmor.study.tracking.view import COLOUR_TAG, free_colour, save_view
from pbmor.study.tracking.wording import run_name

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

KEY_TAG = "pbmor.fingerprint"
CONTENTS_TAG = "pbmor.contents"  # a fingerprint of all that was logged
FOLDER_TAG = "pbmor.folder"
_DESCRIPTION_TAG = "mlflow.note.content"


def log_runs(plan: Plan, store: Store, report: Path, failures: Mapping[str, str] | None = None) -> dict[str, list[str]]:
    """The id of each run, with the names of its artifacts. `failures` holds causes by the reductions' labels."""
    logged = {}
    with (
        plain_errors(store, "log to", advice="\nAll results are kept; running again will only log them."),
        exclusively(store),
    ):
        stage("opening the MLflow store")
        client = open_client(store)
        for study in plan.files.values():
            experiment = _experiment(client, store, study.name)
            for files in study.reductions.values():
                stage(f"logging {files.label}")
                cause = (failures or {}).get(files.label)
                contents = contents_of_failure(files, cause) if cause else contents_of(files, report)
                run = _run_for(client, store, experiment, files, contents)
                if not _is_own(run, store):  # a colleague has logged the same results
                    continue
                _complete(client, run, contents, "FAILED" if cause else "FINISHED")
                logged[run.info.run_id] = list(contents.artifacts)
            unfinished = f"attributes.status = 'RUNNING' AND tags.`{FOLDER_TAG}` = '{_folder_id()}'"
            for run in client.search_runs([experiment], unfinished):  # left by a killed run with other settings
                client.delete_run(run.info.run_id)
            save_view(client, experiment)
    return logged


def _folder_id() -> str:
    """Tells this folder's runs from a colleague's in a shared store, wherever the folder moves."""
    path = WORK / ".id"
    if not path.exists():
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
    neighbours = client.search_runs([experiment])
    namesakes = [run.data.params for run in neighbours if run.data.tags.get("reduction") == files.name]
    return client.create_run(
        experiment,
        tags={KEY_TAG: files.run_key, FOLDER_TAG: _folder_id(), COLOUR_TAG: free_colour(neighbours)},
        run_name=run_name(files.name, contents.parameters, namesakes, taken={run.info.run_name for run in neighbours}),
    )


def _complete(client: "MlflowClient", run: "Run", contents: Contents, status: str) -> None:
    run_id = run.info.run_id
    key = contents.key
    if run.info.status == "FINISHED" and status == "FAILED":  # its results were deleted here, but are good
        return
    if run.info.status == status and run.data.tags.get(CONTENTS_TAG) == key:
        _log_artifacts(client, run, _lost_artifacts(client, run_id, contents.artifacts))
        return
    _log_values(client, run, contents)
    for outdated in {"failure", "warnings"} & run.data.tags.keys() - contents.tags.keys():
        client.delete_tag(run_id, outdated)
    _log_artifacts(client, run, contents.artifacts)
    client.set_tag(run_id, CONTENTS_TAG, key)
    # The work was done before the run was created, and this makes the dashboard show how long it took.
    client.set_terminated(run_id, status, end_time=run.info.start_time + _milliseconds(contents.seconds))


def _log_values(client: "MlflowClient", run: "Run", contents: Contents) -> None:
    from mlflow.entities import Metric, Param, RunTag

    now = _milliseconds(time.time())
    held = run.data.metrics
    series = {name: [value] for name, value in contents.metrics.items()} | contents.history
    tags = dict(contents.tags)
    if contents.description and _DESCRIPTION_TAG not in run.data.tags:  # the user may have edited it
        tags[_DESCRIPTION_TAG] = contents.description
    client.log_batch(
        run.info.run_id,
        metrics=[
            Metric(name, value, now, step)
            for name, values in series.items()
            if held.get(name) != values[-1]
            for step, value in enumerate(values)
        ],
        params=[Param(name, value) for name, value in contents.parameters.items()],
        tags=[RunTag(name, value) for name, value in tags.items()],
    )


def _lost_artifacts(client: "MlflowClient", run_id: str, artifacts: Mapping[str, Artifact]) -> dict[str, Artifact]:
    """Those that are gone or empty. The model's files go together."""
    folders = {PurePosixPath(name).parent.name for name in artifacts}
    held = {one.path for folder in folders for one in client.list_artifacts(run_id, folder or None) if one.file_size}
    lost = artifacts.keys() - held
    of_model = {name for name in artifacts if name.startswith(f"{model.FOLDER}/")}
    if lost & of_model:
        lost |= of_model
    return {name: artifacts[name] for name in lost}


def _log_artifacts(client: "MlflowClient", run: "Run", artifacts: Mapping[str, Artifact]) -> None:
    if not artifacts:
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, source in artifacts.items():
            file = Path(folder, name)
            file.parent.mkdir(exist_ok=True)
            if isinstance(source, Path):
                shutil.copyfile(source, file)
            else:
                file.write_bytes(source.encode() if isinstance(source, str) else source)
        if Path(folder, model.FOLDER).exists():
            model.list_as_model(client, run, Path(folder, model.FOLDER))
        client.log_artifacts(run.info.run_id, folder)


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
