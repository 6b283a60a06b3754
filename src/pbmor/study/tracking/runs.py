"""An MLflow experiment per study, and a run per reduction.

A run is tagged with the fingerprint of its results. A finished one is never logged again, and an interrupted one
is completed in place.
"""

import json
import logging
import math
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from pbmor.errors import PbmorError
from pbmor.io.files import atomic, write_text
from pbmor.study.plan.layout import FORMAT_VERSION, WORK, Plan, ReductionFiles
from pbmor.study.storage.records import Record, read_record
from pbmor.study.tracking.origin import git_state, package_versions
from pbmor.study.tracking.store import Store

if TYPE_CHECKING:
    from mlflow import MlflowClient

KEY_TAG = "pbmor.fingerprint"
FOLDER_TAG = "pbmor.folder"


def log_runs(plan: Plan, store: Store) -> list[str]:
    """The ids of the plan's runs."""
    try:
        client, ids = _client(store), []
        for study in plan.files.values():
            experiment = _experiment(client, store, study.name)
            ids += [_log_run(client, experiment, files) for files in study.reductions.values()]
            unfinished = f"attributes.status = 'RUNNING' AND tags.`{FOLDER_TAG}` = '{_folder_id()}'"
            for run in client.search_runs([experiment], unfinished):  # left by a killed run with other settings
                client.delete_run(run.info.run_id)
        return ids
    except PbmorError:
        raise
    except Exception as error:  # MLflow passes on whatever its database and HTTP libraries raise
        cause = store.scrubbed(str(error)).partition("\n")[0][:400]
        raise PbmorError(
            f"cannot log to MLflow at {store.address}: {cause}\nAll results are kept; running again will only log them."
        ) from None


def _folder_id() -> str:
    """Tells this folder's runs from a colleague's in a shared store, wherever the folder moves."""
    if not (path := WORK / ".id").exists():
        write_text(path, uuid.uuid4().hex)
    return path.read_text(encoding="utf-8")


def _client(store: Store) -> "MlflowClient":
    uri = store.prepare_environment()
    from mlflow import MlflowClient

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    if store.database and not store.database.exists():
        # Creating the tables takes many transactions, and a database killed halfway cannot be opened again.
        for leftover in store.database.parent.glob(f".partial-*-{store.database.name}*"):
            leftover.unlink()
        with atomic(store.database) as partial:
            MlflowClient(f"sqlite:///{partial}").search_experiments()
    return MlflowClient(uri)


def _experiment(client: "MlflowClient", store: Store, name: str) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        kind = {"mlflow.experimentKind": "custom_model_development"}  # opens on the runs, not on traces
        return client.create_experiment(name, store.artifact_folder(name), kind)
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    return experiment.experiment_id


def _log_run(client: "MlflowClient", experiment: str, files: ReductionFiles) -> str:
    from mlflow.entities import Metric, Param

    earlier = client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{files.run_key}'")
    if earlier and earlier[0].info.status == "FINISHED":
        return earlier[0].info.run_id
    record, versions = read_record(files.metrics), package_versions()
    tags = {
        KEY_TAG: files.run_key,
        FOLDER_TAG: _folder_id(),
        "pbmor.format_version": str(FORMAT_VERSION),
        "reduction": files.name,
        "family": files.plan.family,
    }
    tags |= git_state() | {f"version.{name}": versions[name] for name in ("pbmor", "python", "numpy", "scipy", "numba")}
    if record["warnings"]:
        tags["warnings"] = "\n".join(record["warnings"])[:5000]
    run = earlier[0].info if earlier else client.create_run(experiment, tags=tags, run_name=files.name).info

    study = files.study.settings.model_dump(mode="json", exclude={"reductions"})
    reduction = {"method": files.plan.method, **files.plan.options}
    plan = files.study.plan
    contents = {
        role: [f"{Path(path).name} {digest[:8]}" for path, digest in zip(paths, plan.digests[role], strict=True)]
        for role, paths in plan.paths.items()
        if paths
    }
    settings = _flat({**study, **reduction, "files": contents})
    client.log_batch(
        run.run_id,
        # One fixed time stamp makes logging the same value twice harmless.
        metrics=[Metric(key, value, run.start_time, 0) for key, value in _metrics(record).items()],
        params=[Param(key, _text(value)[:6000]) for key, value in settings if value is not None],
    )
    with tempfile.TemporaryDirectory() as name:
        folder, config = (
            Path(name),
            {"studies": {files.study.name: study | {"reductions": {files.plan.family: reduction}}}},
        )
        (folder / "config.yaml").write_text(
            yaml.safe_dump(config, sort_keys=False, default_flow_style=None), encoding="utf-8"
        )
        (folder / "packages.txt").write_text(
            "".join(f"{package}=={version}\n" for package, version in versions.items())
        )
        (folder / "rom.npz").symlink_to(files.rom.absolute())
        (folder / "sweep.parquet").symlink_to(files.table.absolute())
        for file in folder.iterdir():
            client.log_artifact(run.run_id, str(file))
    for figure in (*files.study.figures.glob("*.png"), *files.figures.glob("*.png")):
        client.log_artifact(run.run_id, str(figure), "figures")
    client.set_terminated(run.run_id)
    print(f"logged {files.study.name}/{files.name}", flush=True)
    return run.run_id


def _metrics(record: Record) -> dict[str, float]:
    """MLflow cannot store infinity, and shows 1.8e308 for it: `failed` tells how many samples are behind that."""
    by_input = record["by_input"]
    # The dashboard plots the first metric by default.
    metrics = {key: max(values[key] for values in by_input.values()) for key in ("worst_error", "median_error")}
    metrics |= _flat(record["overall"])
    for name, values in by_input.items():
        metrics |= {f"{key}.{name}": value for key, value in values.items() if key != "test_errors"}
        metrics |= {f"test_error_{k}.{name}": error for k, error in enumerate(values["test_errors"], 1)}
    metrics["failed"] = sum(values["failed"] for values in by_input.values())
    return {key: float(value) for key, value in metrics.items() if not math.isnan(value)}


def _flat(nested: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, value)]


def _text(value: object) -> str:
    """On one line: the dashboard would spread a JSON list over many."""
    if isinstance(value, list):
        return ", ".join(f"({_text(entry)})" if isinstance(entry, list) else _text(entry) for entry in value)
    return value if isinstance(value, str) else json.dumps(value)
