"""Reduce one distinct part of a connected model."""

import time
from pathlib import Path

from pbmor.api.by_parts import parts_to_reduce, reduced_part
from pbmor.compile import compile_times
from pbmor.errors import recorded_warnings
from pbmor.reduction.method import ReducedModel
from pbmor.simulation.simulator import load_kernels
from pbmor.study.plan.layout import Plan, method_key
from pbmor.study.plan.sources import method_fingerprint
from pbmor.study.plan.unchanged import require_unchanged_source
from pbmor.study.plan.wiring import study_wiring
from pbmor.study.storage.findings import write_finding


def run(plan: Plan, study: str, reduction: str, number: str) -> None:
    files = plan.files[study].reductions[reduction]
    require_unchanged_source(plan, method_key(files.plan.method), method_fingerprint(files.plan.method))
    name, path = list(files.parts.items())[int(number)]
    fom = parts_to_reduce(study_wiring(files.study, Path(plan.folder)))[name]
    load_kernels(fom)  # else a first run would take other integrators, and its last digits would differ
    with recorded_warnings() as messages, compile_times() as compiling:
        start = time.perf_counter()
        rom = reduced_part(name, fom, files.plan.method, files.plan.options)
        seconds = time.perf_counter() - start
    write_finding(path, ReducedModel(rom, report={}), seconds=seconds - sum(compiling), warnings=messages)
