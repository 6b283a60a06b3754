"""The pictures that belong to a study's full model."""

from pathlib import Path

import numpy as np

from pbmor.drawing.style import save_all
from pbmor.study.config.models import model_source
from pbmor.study.figures.errors import deim_error
from pbmor.study.figures.field import mesh_and_field
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, read_record
from pbmor.study.sweep.runner import Runner


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    figures = {}
    deim = read_record(files.deim)
    if deim["metrics"]:
        figures["deim_error"] = deim_error(deim["errors"], deim["metrics"]["order"])
    cells = model_source(files.settings.model, Path(plan.folder)).cells
    if cells:
        forcing = Runner(plan, files, read_model(files.model)).forcings[0]
        figures["model"] = mesh_and_field(cells, forcing, np.array(files.plan.test_points[0]))
    save_all(figures, files.figures)
