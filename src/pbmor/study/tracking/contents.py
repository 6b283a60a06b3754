"""What a run holds."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pbmor.io.files import file_digest
from pbmor.study.plan.layout import FORMAT_VERSION, ReductionFiles, fingerprint
from pbmor.study.storage.records import Record, read_record

_LONGEST_PARAMETER, _LONGEST_TAG = 6000, 5000  # MLflow's limits


class Contents(NamedTuple):
    parameters: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]
    artifacts: dict[str, Path | str]  # by their place in the run: a file, or a text

    @property
    def key(self) -> str:
        artifacts = {name: file_digest(one) if isinstance(one, Path) else one for name, one in self.artifacts.items()}
        return fingerprint(self.parameters, self.metrics, self.tags, artifacts)


def contents_of(files: ReductionFiles) -> Contents:
    record = read_record(files.metrics)
    origin = record["origin"]
    tags = _tags(files) | origin["git"] | {f"version.{name}": text for name, text in origin["core"].items()}
    if record["warnings"]:
        tags["warnings"] = "\n".join(record["warnings"])[:_LONGEST_TAG]
    tags |= {f"assumed.{key}": text for key, text in record["assumed"].items()}
    figures = sorted([*files.study.figures.glob("*.png"), *files.figures.glob("*.png")])
    artifacts: dict[str, Path | str] = {
        "config.yaml": _config(files),
        "packages.txt": "".join(f"{package}=={version}\n" for package, version in origin["packages"].items()),
        "rom.npz": files.rom,
        "sweep.parquet": files.table,
        **{f"figures/{figure.name}": figure for figure in figures},
    }
    return Contents(parameters=_parameters(files), metrics=_metrics(record), tags=tags, artifacts=artifacts)


def contents_of_failure(files: ReductionFiles, cause: str) -> Contents:
    tags = _tags(files) | {"failure": cause[:_LONGEST_TAG]}
    return Contents(parameters=_parameters(files), metrics={}, tags=tags, artifacts={"config.yaml": _config(files)})


def _tags(files: ReductionFiles) -> dict[str, str]:
    return {"pbmor.format_version": str(FORMAT_VERSION), "reduction": files.name, "family": files.plan.family}


def _settings(files: ReductionFiles) -> tuple[Record, Record]:
    """Of the study, and of this reduction."""
    study = files.study.settings.model_dump(mode="json", exclude={"reductions"})
    return study, {"method": files.plan.method, **files.plan.options}


def _config(files: ReductionFiles) -> str:
    study, reduction = _settings(files)
    config = {"studies": {files.study.name: study | {"reductions": {files.plan.family: reduction}}}}
    return yaml.safe_dump(config, sort_keys=False, default_flow_style=None)


def _parameters(files: ReductionFiles) -> dict[str, str]:
    plan, (study, reduction) = files.study.plan, _settings(files)
    sources = {role: [f"{name} {digest[:8]}" for name, digest in plan.contents(role)] or None for role in plan.paths}
    settings = _flat({**study, **reduction, "files": sources})
    return {key: _text(value)[:_LONGEST_PARAMETER] for key, value in settings if value is not None}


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
    return {key: float(value) for key, value in metrics.items() if value is not None and not math.isnan(value)}


def _flat(nested: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, value)]


def _text(value: object) -> str:
    """On one line: the dashboard would spread a JSON list over many."""
    if isinstance(value, list):
        return ", ".join(f"({_text(entry)})" if isinstance(entry, list) else _text(entry) for entry in value)
    return value if isinstance(value, str) else json.dumps(value)
