"""Run a reduction method, or connect the parts that it has reduced."""

import time
from pathlib import Path

from pbmor.api.by_parts import with_reduced_parts
from pbmor.compile import compile_times
from pbmor.errors import recorded_warnings
from pbmor.reduction.method import ReducedModel
from pbmor.reduction.pipeline import run_method
from pbmor.simulation.simulator import load_kernels
from pbmor.study.plan.layout import Plan, ReductionFiles, method_key
from pbmor.study.plan.sources import method_fingerprint
from pbmor.study.plan.unchanged import require_unchanged_source
from pbmor.study.plan.wiring import study_wiring
from pbmor.study.storage.findings import read_finding, write_finding
from pbmor.study.storage.origin import origin
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    if files.parts:
        _connect_parts(files, Path(plan.folder))
        return
    require_unchanged_source(plan, method_key(files.plan.method), method_fingerprint(files.plan.method))
    fom = read_model(files.study.affine)
    load_kernels(fom)  # else a first run would take other integrators, and its last digits would differ
    with recorded_warnings() as messages, compile_times() as compiling:
        start = time.perf_counter()
        found = run_method(fom, files.plan.method, files.plan.options)
        seconds = time.perf_counter() - start
    write_finding(files.bases, found, seconds=seconds - sum(compiling), warnings=messages, origin=origin())


def _connect_parts(files: ReductionFiles, folder: Path) -> None:
    roms = {}
    seconds = 0.0
    messages = []
    for name, path in files.parts.items():
        found, notes = read_finding(path)
        assert isinstance(found, ReducedModel)
        roms[name] = found.rom
        seconds += notes["seconds"]
        messages += [f"the part {name}: {text}" for text in notes["warnings"]]
    wiring = study_wiring(files.study, folder)
    with recorded_warnings() as own_messages:
        start = time.perf_counter()
        rom = with_reduced_parts(wiring, roms)
        seconds += time.perf_counter() - start
    found = ReducedModel(rom, report={f"order_of_{name}": part.order for name, part in roms.items()})
    write_finding(files.bases, found, seconds=seconds, warnings=messages + own_messages, origin=origin())
