"""Run a reduction method."""

import time

from pbmor.errors import recorded_warnings
from pbmor.reduction.pipeline import find_bases
from pbmor.simulation.simulate import load_kernels
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.findings import write_bases
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    fom = read_model(files.study.affine)
    load_kernels(fom)  # so that the offline time is the method's own
    with recorded_warnings() as messages:
        start = time.perf_counter()
        bases = find_bases(fom, files.plan.method, files.plan.options)
        seconds = time.perf_counter() - start
    write_bases(files.bases, bases, seconds=seconds, warnings=messages)
