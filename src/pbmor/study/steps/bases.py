"""Run a reduction method."""

import time

from pbmor.errors import recorded_warnings
from pbmor.reduction.pipeline import run_method
from pbmor.simulation.simulator import load_kernels
from pbmor.study.plan.layout import Plan, method_key
from pbmor.study.plan.sources import method_fingerprint
from pbmor.study.plan.unchanged import require_unchanged_source
from pbmor.study.storage.findings import write_finding
from pbmor.study.storage.origin import origin
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    require_unchanged_source(plan, method_key(files.plan.method), method_fingerprint(files.plan.method))
    fom = read_model(files.study.affine)
    load_kernels(fom)  # so that the offline time is the method's own
    with recorded_warnings() as messages:
        start = time.perf_counter()
        found = run_method(fom, files.plan.method, files.plan.options)
        seconds = time.perf_counter() - start
    write_finding(files.bases, found, seconds=seconds, warnings=messages, origin=origin())
