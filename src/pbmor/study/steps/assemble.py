"""Build or read the full model."""

from pathlib import Path

from pbmor.io.saved import save
from pbmor.study.config.models import model_source
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.unchanged import require_unchanged


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    fom = model_source(files.settings.model, Path(plan.folder)).build()
    require_unchanged(files, "model")
    save(fom, files.model)
