"""One self-contained page: the findings first, then each study, with its details folded away."""

import base64
import functools
from collections.abc import Mapping
from pathlib import Path

import jinja2
import pandas as pd

from pbmor.drawing.style import COLOURS, png
from pbmor.io.files import write_text
from pbmor.study.figures.across_sweep import errors_across_sweep
from pbmor.study.figures.by_parameter import varying
from pbmor.study.figures.comparison import comparison
from pbmor.study.outcome import Outcome, rank_of
from pbmor.study.plan.layout import Plan, StudyFiles
from pbmor.study.report.explorer import datasets, library
from pbmor.study.report.glossary import entries
from pbmor.study.report.summary import rows_of, summary_text
from pbmor.study.storage.records import Record
from pbmor.study.sweep.selection import is_fair_check
from pbmor.system.system import output_labels
from pbmor.wording import (
    counted,
    duration_text,
    error_text,
    ratio_text,
    setting_text,
    share_text,
    shortened_numbers,
    text_with_units,
)

_SOURCES = (
    "report.html.j2",
    "pictures.html.j2",
    "study.html.j2",
    "limits.html.j2",
    "reduction.html.j2",
    "report.css",
    "report.js",
    "explorer.js",
)


def write_report(plan: Plan, page: Path, summary: Path | None, failures: Mapping[str, str] | None = None) -> None:
    """`failures` holds the cause for each reduction that has no results, by its label."""
    failures = failures or {}
    finished = [Outcome(files) for files in plan.reductions if files.label not in failures]
    studies = [
        _study(study, outcomes)
        for study in plan.files.values()
        if (outcomes := [one for one in finished if one.files.study is study])
    ]
    sources = {name: Path(__file__).with_name(name).read_text(encoding="utf-8") for name in _SOURCES}
    environment = jinja2.Environment(
        loader=jinja2.DictLoader(sources),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "error": error_text,
        "duration": duration_text,
        "ratio": ratio_text,
        "share": share_text,
        "with_units": text_with_units,
        "setting": setting_text,
        "shortened": shortened_numbers,
        "counted": counted,
        "embedded": _embedded,
        "rows": rows_of,
    }
    template = environment.get_template(_SOURCES[0])
    text = template.render(studies=studies, failures=failures, sources=sources, colours=COLOURS, library=library())
    write_text(page, text)
    if summary:
        write_text(summary, summary_text(finished, [files for files in plan.reductions if files.label in failures]))


def _study(study: StudyFiles, outcomes: list[Outcome]) -> Record:
    rom = outcomes[0].rom
    space = rom.parameters
    settings = study.settings
    fair = {one: one.excerpt.take(is_fair_check(one.excerpt, settings.sweep)) for one in outcomes}
    errors = {f"{one.name} (r = {one.overall['order']})": samples.error for one, samples in fair.items()}
    figure, caption = errors_across_sweep(errors, fair[outcomes[0]].points, list(settings.inputs), space)
    ranked = sorted(outcomes, key=rank_of)
    table = pd.DataFrame([row for one in outcomes for row in rows_of(one)])
    published = [one for one in outcomes if one.published_error is not None]
    return {
        "name": study.name,
        "files": study,
        "settings": study.settings,
        "outcomes": outcomes,
        "has_offsets": rom.has_offsets,
        "model_error": table["model_error"].max() if "model_error" in table else None,
        "best": ranked[0],
        "glossary": list(entries(settings, rom)),
        "datasets": datasets(ranked),
        "published": min(published, key=lambda one: one.published_error or 0.0, default=None),
        "varying": [list(space)[k] for k in varying(ranked[0].excerpt.points)],
        "output_labels": output_labels(rom),
        "tests": [space.describe(point) for point in space.points(study.plan.test_points, warn_outside=False)],
        "across_sweep": _encoded(png(figure)),
        "across_sweep_caption": caption,
        "comparison": _encoded(png(comparison(table))) if len(outcomes) > 2 else None,
    }


@functools.cache
def _embedded(folder: Path) -> dict[str, str]:
    """Several parts of the page ask for one folder, whose name says what it holds."""
    return {path.stem: _encoded(path.read_bytes()) for path in folder.glob("*.png")}


def _encoded(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
