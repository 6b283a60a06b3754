"""One shard of the full model's sweep. All reductions of a study share it.

If that model only approximates a nonlinear one, that is simulated too.
"""

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.plan.design import checked_rows
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.origin import core_versions
from pbmor.study.storage.records import read_model, read_nonlinear_model, write_record
from pbmor.study.sweep.runner import Runner, shard_points, shard_range


def run(plan: Plan, study: str, shard: str) -> None:
    files = plan.files[study]
    fom = read_model(files.model)
    runner, rows = Runner(plan, files, fom), checked_rows(files.settings.sweep, *shard_range(shard))
    points = shard_points(files, fom, shard)[rows]
    outputs = np.empty((len(rows), len(runner.forcings), len(runner.times), fom.outputs))
    status = np.empty(outputs.shape[:2], dtype=np.int8)
    for chunk in runner.chunks(len(rows)):
        outputs[chunk], status[chunk] = runner(points[chunk])
        stage(f"{chunk.stop:,} of {len(rows):,} samples")
    original = read_nonlinear_model(files.model)
    nonlinear = {"nonlinear": Runner(plan, files, original)(points)[0]} if original and len(rows) else {}
    write_record(
        files.full_shard(shard),
        rows=rows,
        outputs=outputs,
        **nonlinear,
        status=status,
        seconds=runner.seconds,
        versions=core_versions(),
    )
