"""One self-contained page: the findings first, then each study, with its details folded away."""

import base64
from collections.abc import Mapping
from pathlib import Path

import jinja2
import pandas as pd

from pbmor.drawing.style import png
from pbmor.io.files import write_text
from pbmor.study.figures.across_sweep import errors_across_sweep
from pbmor.study.figures.comparison import comparison
from pbmor.study.outcome import Outcome, best_of
from pbmor.study.plan.layout import Plan, StudyFiles
from pbmor.study.report.summary import rows_of, summary_text
from pbmor.study.storage.records import Record, read_model
from pbmor.system.system import input_labels, output_labels
from pbmor.wording import (
    counted,
    duration_text,
    error_text,
    ratio_text,
    setting_text,
    shortened_numbers,
    text_with_units,
)

_TEMPLATE = Path(__file__).with_name("report.html.j2")
_FIGURE_ORDER = [
    "model",
    "deim_error",
    "outputs",
    "bode",
    "field",
    "sweep_error",
    "estimates",
    "envelope",
    "sensitivity",
]


def write_report(plan: Plan, page: Path, summary: Path | None, failures: Mapping[str, str] | None = None) -> None:
    """`failures` holds the cause for each reduction that has no results, by its label."""
    failures = failures or {}
    finished = [Outcome(files) for files in plan.reductions if files.label not in failures]
    studies = [
        _study(study, outcomes)
        for study in plan.files.values()
        if (outcomes := [one for one in finished if one.files.study is study])
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "error": error_text,
        "duration": duration_text,
        "ratio": ratio_text,
        "with_units": text_with_units,
        "setting": setting_text,
        "shortened": shortened_numbers,
        "counted": counted,
        "embedded": _embedded,
        "rows": rows_of,
    }
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    write_text(page, template.render(studies=studies, failures=failures))
    if summary:
        write_text(summary, summary_text(finished, [files for files in plan.reductions if files.label in failures]))


def _study(study: StudyFiles, outcomes: list[Outcome]) -> Record:
    rom = read_model(outcomes[0].files.rom)
    space = rom.parameters
    errors = {f"{one.name} (r = {one.overall['order']})": one.record["errors"] for one in outcomes}
    figure, caption = errors_across_sweep(errors, outcomes[0].record["points"], list(study.settings.inputs), space)
    table = pd.DataFrame([row for one in outcomes for row in rows_of(one)])
    published = [one for one in outcomes if one.published_error is not None]
    return {
        "name": study.name,
        "files": study,
        "settings": study.settings,
        "outcomes": outcomes,
        "has_offsets": rom.has_offsets,
        "model_error": table["model_error"].max() if "model_error" in table else None,
        "best": best_of(outcomes),
        "published": min(published, key=lambda one: one.published_error or 0.0, default=None),
        "input_labels": input_labels(rom),
        "output_labels": output_labels(rom),
        "tests": [space.describe(point) for point in space.points(study.plan.test_points, warn_outside=False)],
        "across_sweep": _encoded(png(figure)),
        "across_sweep_caption": caption,
        "comparison": _encoded(png(comparison(table))) if len(outcomes) > 2 else None,
    }


def _embedded(folder: Path) -> dict[str, str]:
    paths = (folder / f"{name}.png" for name in _FIGURE_ORDER)
    return {path.stem: _encoded(path.read_bytes()) for path in paths if path.exists()}


def _encoded(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
