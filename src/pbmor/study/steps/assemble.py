"""Build or read the full model."""

from pathlib import Path

from pbmor.study.config.models import model_source
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.unchanged import require_unchanged
from pbmor.study.storage.records import write_model


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    source = model_source(files.settings.model, Path(plan.folder))
    fom = source.build()
    require_unchanged(files, "model")
    write_model(files.model, fom, source.original() if source.original else None)
