"""Measure the error at one part of the samples whose estimated errors are the largest."""

import numpy as np

from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, read_record, write_record
from pbmor.study.sweep.comparison import Comparison, full_results
from pbmor.study.sweep.runner import Runner, shard_range


def run(plan: Plan, study: str, reduction: str, part: str) -> None:
    files = plan.files[study].reductions[reduction]
    ranking = read_record(files.ranking)
    ranks = slice(*shard_range(part))
    samples = ranking["samples"][ranks]
    points = ranking["points"][ranks]
    if not samples.size:  # the full model has run them at random already
        write_record(files.worst_part(part), samples=samples)
        return
    full = full_results(plan, files.study, read_model(files.study.model), points) | {"rows": np.arange(len(points))}
    runner = Runner(plan, files.study, read_model(files.rom))
    comparison = Comparison(full, runner, points)
    comparison.add(slice(0, len(points)), runner(points)[0])
    write_record(files.worst_part(part), samples=samples, **comparison.record(), full_seconds=full["seconds"])
