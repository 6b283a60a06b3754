"""Convert a user's CSV of parameter points once, so that each shard reads only its own rows."""

from pathlib import Path

import numpy as np

from pbmor.io.files import atomic
from pbmor.io.samples import read_points
from pbmor.io.variables import located
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.unchanged import require_unchanged
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str) -> None:
    files = plan.files[study]
    sweep = files.settings.sweep
    points = read_points(located(str(sweep.points), Path(plan.folder)), read_model(files.model).parameters, sweep.fixed)
    require_unchanged(files, "points")
    with atomic(files.points) as partial:
        np.save(partial, points)
