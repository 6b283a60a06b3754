"""The full model at the test parameters, beside the nonlinear model if it stands for one."""

from pathlib import Path

import numpy as np

from pbmor.analysis.stability import instability
from pbmor.errors import recorded_warnings, warn
from pbmor.study.config.models import model_source
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, write_record
from pbmor.study.sweep.runner import Runner
from pbmor.system.matrices import Matrices


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    fom, points = read_model(files.model), np.array(files.plan.test_points)
    runner, original = Runner(plan, files, fom), model_source(files.settings.model, Path(plan.folder)).original
    curves = {"full": runner(points)[0]}
    if original:
        curves["nonlinear"] = np.array([[original(forcing, point) for forcing in runner.forcings] for point in points])
    with recorded_warnings() as messages:
        if problem := next(filter(None, (instability(Matrices(fom, point)) for point in points)), None):
            warn(f"the full model is {problem}")
    write_record(files.showcase, full_order=fom.order, warnings=messages, **curves)
