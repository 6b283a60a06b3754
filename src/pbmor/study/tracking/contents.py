"""What a run holds."""

import io
import json
import math
import re
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from PIL import Image

from pbmor.io.files import file_digest
from pbmor.study.outcome import Outcome, Run
from pbmor.study.plan.layout import FORMAT_VERSION, ReductionFiles, fingerprint
from pbmor.study.storage.records import Record
from pbmor.study.sweep.sensitivity import KINDS
from pbmor.study.tracking.model import model_files
from pbmor.study.tracking.view import ROUNDED
from pbmor.study.tracking.wording import description

_LONGEST_PARAMETER = 6000  # MLflow's limit
_LONGEST_TAG = 5000  # likewise
_FAILED_ERROR = 10.0  # stands in for any larger error where a chart would lose its scale
REPORT = "report.html"

Artifact = Path | str | bytes  # a file, or its content


class Contents(NamedTuple):
    parameters: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]
    artifacts: dict[str, Artifact]  # by their place in the run
    history: dict[str, list[float]] = {}
    description: str = ""
    seconds: float = 0.0

    @property
    def key(self) -> str:
        """Without the report, which changes with other runs too: a run keeps the one that it was logged with."""
        artifacts = {name: _digest(one) for name, one in self.artifacts.items() if name != REPORT}
        return fingerprint(self._replace(artifacts={})._asdict(), artifacts)


def _digest(artifact: Artifact) -> object:
    if isinstance(artifact, Path):
        return file_digest(artifact)
    return len(artifact) if isinstance(artifact, bytes) else artifact


def contents_of(files: ReductionFiles, report: Path) -> Contents:
    outcome = Outcome(files)
    record = outcome.record
    origin = outcome.record["origin"]
    tags = _tags(files) | origin["git"] | {f"version.{name}": text for name, text in origin["core"].items()}
    if outcome.warnings:
        tags["warnings"] = "\n".join(outcome.warnings)[:_LONGEST_TAG]
    tags |= {f"assumed.{key}": text for key, text in record["assumed"].items()}
    tags["mlflow.loggedImages"] = "True"
    figures = sorted([*files.study.figures.glob("*.png"), *files.figures.glob("*.png")])
    artifacts: dict[str, Artifact] = {
        "config.yaml": _config(files),
        "packages.txt": "".join(f"{package}=={version}\n" for package, version in origin["packages"].items()),
        REPORT: report,
        "rom.npz": files.rom,
        "sweep.parquet": files.table,
        **model_files(files.rom, origin),
    }
    artifacts |= {f"figures/{table.name}": table for table in sorted(files.figures.glob("*.csv"))}
    for figure in figures:
        artifacts |= {f"figures/{figure.name}": figure, **_for_image_grid(figure)}
    return Contents(
        parameters=_parameters(files),
        metrics=_metrics(outcome) | _sample_metrics(outcome) | _sobol_metrics(outcome),
        tags=tags,
        artifacts=artifacts,
        history={f"history/{name}": values for name, values in record["history"].items()},
        description=description(outcome)[:_LONGEST_TAG],
        seconds=record["work_seconds"],
    )


def _for_image_grid(figure: Path) -> dict[str, Artifact]:
    """Named as `log_image` names them, but the same way every time, so that logging again adds no second image."""
    stem = f"images/{figure.stem}+step+0+timestamp+0+{uuid.UUID(int=0)}"
    preview = io.BytesIO()
    with Image.open(figure) as image:
        image.convert("RGB").save(preview, "webp", method=0)
    return {f"{stem}.png": figure, f"{stem}+compressed.webp": preview.getvalue()}


def contents_of_failure(files: ReductionFiles, cause: str) -> Contents:
    tags = _tags(files) | {"failure": cause[:_LONGEST_TAG]}
    return Contents(parameters=_parameters(files), metrics={}, tags=tags, artifacts={"config.yaml": _config(files)})


def _tags(files: ReductionFiles) -> dict[str, str]:
    return {"pbmor.format_version": str(FORMAT_VERSION), "reduction": files.name, "family": files.plan.family}


def _settings(files: ReductionFiles) -> tuple[Record, Record]:
    """Of the study, and of this reduction."""
    study = files.study.settings.model_dump(mode="json", exclude={"reductions", "meanings"})
    return study, {"method": files.plan.method, **files.plan.options}


def _config(files: ReductionFiles) -> str:
    study, reduction = _settings(files)
    config = {"studies": {files.study.name: study | {"reductions": {files.plan.family: reduction}}}}
    return yaml.safe_dump(config, sort_keys=False, default_flow_style=None)


def _parameters(files: ReductionFiles) -> dict[str, str]:
    plan = files.study.plan
    study, reduction = _settings(files)
    sources = {role: [f"{name} {digest[:8]}" for name, digest in plan.contents(role)] or None for role in plan.paths}
    settings = _flat({**study, **reduction, "files": sources})
    return {key: _text(value)[:_LONGEST_PARAMETER] for key, value in settings if value is not None}


def _metrics(outcome: Outcome) -> dict[str, float]:
    """MLflow cannot store infinity, and shows 1.8e308 for it: `failed` tells how many samples are behind that."""
    record = outcome.record
    by_input = record["by_input"]
    # The dashboard plots the first metric by default.
    metrics = {key: max(values[key] for values in by_input.values()) for key in ("worst_error", "median_error")}
    metrics |= _flat(record["overall"])
    for name, values in by_input.items():
        metrics |= {f"{key}.{name}": value for key, value in values.items() if key != "test_errors"}
        metrics |= {f"test_error_{k}.{name}": error for k, error in enumerate(values["test_errors"], 1)}
    for k, (name, errors) in enumerate(record["by_output"].items(), 1):
        metrics[f"output_error/{_output_key(name, k)}"] = max(errors.values())
    if metrics["worst_error"] > 0:  # the dashboard's scatter plots have no log scale
        metrics["log10_worst_error"] = math.log10(min(metrics["worst_error"], _FAILED_ERROR))
    for key in ("peak_error", "estimated_worst_error", "estimated_peak_error"):
        metrics[key] = max(values[key] for values in by_input.values())
    metrics["failed"] = sum(values["failed"] for values in by_input.values())
    if outcome.exceeding:
        metrics |= {key: value for key, value in outcome.exceeding.items() if key.startswith("exceeding_")}
        metrics["doubtful_samples"] = max(values["doubtful_samples"] for values in by_input.values())
    metrics |= {name: float(f"{metrics[key]:.3g}") for key, name in ROUNDED.items() if key in metrics}
    return {key: float(value) for key, value in metrics.items() if value is not None and not math.isnan(value)}


def _sample_metrics(outcome: Outcome) -> dict[str, float]:
    """Return where the worst sample lies, and for each bound its figures and the sample nearest to it."""
    metrics = _place("worst_sample", outcome.worst_measured_run())
    names = list(dict.fromkeys(bound.name for bound in outcome.bounds))
    for k, (bound, by_input) in enumerate(zip(outcome.bounds, outcome.record["by_bound"], strict=True)):
        prefix = f"limit/{_spelt_for_a_key(bound.name, names.index(bound.name) + 1)}/{bound.end}"
        for name, values in by_input.items():
            metrics |= {f"{prefix}/{key}.{name}": value for key, value in values.items()}
        for run in outcome.nearest_runs(k, 1):
            metrics |= _place(f"{prefix}/nearest_sample", run)
    return {key: float(value) for key, value in metrics.items() if not math.isnan(value)}


def _place(name: str, run: Run) -> dict[str, float]:
    return {f"{name}/{key}": value for key, value in _flat(run.point)} | {f"{name}_number": run.sample}


def _sobol_metrics(outcome: Outcome) -> dict[str, float]:
    table = outcome.sensitivity
    if table is None:
        return {}
    keys = {name: _output_key(name, k) for k, name in enumerate(table["output"].unique(), 1)}
    return {
        f"sobol_{kind}/{row['parameter']}/{keys[row['output']]}.{row['input']}": row[kind]
        for row in table.to_dict("records")
        for kind in KINDS
        if not math.isnan(row[kind])
    }


def _is_fit_for_a_key(name: str) -> bool:
    return bool(re.fullmatch(r"\w[\w -]{0,60}", name))


def _output_key(name: str, number: int) -> str:
    return name if _is_fit_for_a_key(name) else f"output {number}"


def _spelt_for_a_key(name: str, number: int) -> str:
    """Keep the letters that MLflow takes. The number tells apart names that differ only in the others."""
    return name if _is_fit_for_a_key(name) else f"{re.sub('[^A-Za-z0-9]+', '_', name)[:60]} {number}"


def _flat(nested: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for number, (name, value) in enumerate(nested.items(), 1):
        key = prefix + _spelt_for_a_key(name, number)
        yield from _flat(value, f"{key}.") if isinstance(value, Mapping) else [(key, value)]


def _text(value: object) -> str:
    """On one line: the dashboard would spread a JSON list over many."""
    if isinstance(value, list):
        return ", ".join(f"({_text(entry)})" if isinstance(entry, list) else _text(entry) for entry in value)
    return value if isinstance(value, str) else json.dumps(value)
