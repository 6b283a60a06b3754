"""The table of all results, and one self-contained page."""

import base64
import math
from collections.abc import Mapping
from pathlib import Path

import jinja2
import pandas as pd

from pbmor.io.files import write_text
from pbmor.study.figures.comparison import comparison
from pbmor.study.figures.style import png
from pbmor.study.plan.layout import FORMAT_VERSION, Plan, ReductionFiles
from pbmor.study.storage.records import Record, read_model, read_record

_TEMPLATE = Path(__file__).with_name("report.html.j2")
_FIGURE_ORDER = ["model", "deim_error", "outputs", "sweep_error", "envelope"]


def write_report(plan: Plan, page: Path, summary: Path | None, failures: Mapping[str, str] | None = None) -> None:
    """`failures` holds the cause for each reduction that has no results, by its label."""
    failures = failures or {}
    studies, tables = [], []
    for name, study in plan.files.items():
        reductions = [_reduction(files) for files in study.reductions.values() if files.label not in failures]
        if not reductions:
            continue
        table = pd.DataFrame([row for reduction in reductions for row in reduction["rows"]])
        space = read_model(reductions[0]["files"].rom).parameters
        studies.append(
            {
                "name": name,
                "settings": study.settings,
                "reductions": reductions,
                "tests": [space.describe(point) for point in space.points(study.plan.test_points, warn_outside=False)],
                "figures": _embedded(study.figures),
                "comparison": _encoded(png(comparison(table))) if len(reductions) > 2 else None,
            }
        )
        tables.append(table.assign(outcome="finished").astype(object))
    tables += [_failed_rows(files) for files in plan.reductions if files.label in failures]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"error": _error, "duration": _duration}
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    write_text(page, template.render(studies=studies, failures=failures))
    if summary:
        write_text(summary, pd.concat(tables).to_csv(index=False, lineterminator="\n"))


def _failed_rows(files: ReductionFiles) -> pd.DataFrame:
    row = {"study": files.study.name, "reduction": files.name, "input": list(files.study.settings.inputs)}
    row |= {"method": files.plan.method, "family": files.plan.family}
    return pd.DataFrame(row).assign(format_version=FORMAT_VERSION, outcome="failed").astype(object)


def _reduction(files: ReductionFiles) -> Record:
    record = read_record(files.metrics)
    overall = record["overall"]
    rows = [
        {"study": files.study.name, "reduction": files.name, "input": name}
        | {key: overall[key] for key in ("full_order", "order", "samples")}
        | {"horizon": files.study.settings.horizon}
        | {key: value for key, value in metrics.items() if key != "test_errors"}
        | {
            key: overall[key]
            for key in ("checked_samples", "offline_seconds", "online_seconds", "full_seconds", "speed_up")
        }
        | {
            "stable": overall["method"]["stable"],
            "method": files.plan.method,
            "family": files.plan.family,
        }
        | {"format_version": FORMAT_VERSION}
        for name, metrics in record["by_input"].items()
    ]
    return record | {
        "files": files,
        "name": files.name,
        "plan": files.plan,
        "rows": rows,
        "figures": _embedded(files.figures),
    }


def _embedded(folder: Path) -> dict[str, str]:
    paths = (folder / f"{name}.png" for name in _FIGURE_ORDER)
    return {path.stem: _encoded(path.read_bytes()) for path in paths if path.exists()}


def _encoded(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _error(value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    return "\u221e" if math.isinf(value) else f"{value:.2e}".replace("e-0", "e-").replace("e+0", "e")


def _duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("\u00b5s", 1e6)
    return f"{seconds * factor:.3g} {unit}" if seconds < 999 else f"{seconds:.0f} s"
