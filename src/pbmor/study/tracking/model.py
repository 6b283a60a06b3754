"""The reduced model as an MLflow model: its saved file, the module that runs it, and its needs. Nothing is pickled."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from pbmor.study.storage.origin import Origin
from pbmor.study.storage.records import read_model
from pbmor.study.tracking.environment import ENVIRONMENT_FILES, environment_files
from pbmor.system.system import output_labels

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

FOLDER = "model"


def model_files(rom: Path, origin: Origin) -> dict[str, Path | str]:
    """By their place among a run's artifacts. The signature leaves the input open, since its columns go by name."""
    system = read_model(rom)
    packages = origin["packages"]
    defaults = zip(system.parameters, system.parameters.centre().tolist(), strict=True)
    parameters = [{"name": name, "type": "double", "default": value, "shape": None} for name, value in defaults]
    outputs = [{"name": name, "type": "double", "required": True} for name in ("t", *output_labels(system))]
    flavour = {"loader_module": "pbmor.pyfunc", "data": "rom.npz", "python_version": packages["python"]}
    description = {
        "flavors": {"python_function": flavour | {"env": ENVIRONMENT_FILES}},
        "signature": {
            "inputs": None,
            "outputs": json.dumps(outputs),
            "params": json.dumps(parameters) if parameters else None,
        },
    }
    files = {"MLmodel": yaml.safe_dump(description), "rom.npz": rom, **environment_files(packages)}
    return {f"{FOLDER}/{name}": content for name, content in files.items()}


def list_as_model(client: "MlflowClient", run: "Run", files: Path) -> None:
    """Enter it among the experiment's models too, once for each run."""
    from mlflow.entities import LoggedModelOutput

    run_id = run.info.run_id
    experiment = run.info.experiment_id
    known = client.search_logged_models([experiment], f"source_run_id = '{run_id}'")
    model = known[0] if known else client.create_logged_model(experiment, FOLDER, source_run_id=run_id)
    client.log_model_artifacts(model.model_id, str(files))
    client.finalize_logged_model(model.model_id, "READY")
    outputs = client.get_run(run_id).outputs
    if not (outputs and outputs.model_outputs):
        client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
