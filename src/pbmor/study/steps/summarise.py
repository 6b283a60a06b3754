"""Gather one reduction's shards into a table and its metrics, a shard at a time."""

import numpy as np
import pyarrow.parquet as pq

from pbmor.errors import warn
from pbmor.inputs.checked import outside_input_range
from pbmor.io.files import atomic
from pbmor.progress.tasks import stage
from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import free_columns
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.checksums import write_checksum
from pbmor.study.storage.origin import joined_origin
from pbmor.study.storage.records import Record, read_model, read_record, read_reference, write_record
from pbmor.study.sweep.comparison import with_checks
from pbmor.study.sweep.estimates import Estimates
from pbmor.study.sweep.runner import Runner, relative_error, shard_range
from pbmor.study.sweep.sensitivity import sobol_indices
from pbmor.study.sweep.tally import PLOTTED_SAMPLES, Tally
from pbmor.system.parameters import ParameterSpace
from pbmor.system.system import output_labels

_STABILITY = ("rightmost_pole", "unstable_share")


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    settings = files.study.settings
    rom = read_model(files.rom)
    tally = Tally(list(settings.inputs), list(rom.parameters), output_labels(rom), settings.sweep)
    estimates = Estimates(list(settings.inputs), settings.simulation_tolerance)
    parts = [part for name in files.study.worst_parts if (part := read_record(files.worst_part(name)))["samples"].size]
    with atomic(files.table) as partial, pq.ParquetWriter(partial, tally.schema) as table:
        for name in files.study.shards:
            start = shard_range(name)[0]
            shard = with_checks(read_record(files.rom_shard(name)), start, parts)
            table.write_table(tally.add(shard, start))
            estimates.add(shard)
    for part in parts:
        tally.add_full_runs(part)
    write_checksum(files.table)

    showcase, verification, deim = map(read_record, (files.study.showcase, files.verification, files.study.deim))
    runner = Runner(plan, files.study, rom)
    reduced = runner(np.array(files.study.plan.test_points))[0]
    by_input = tally.by_input()
    per_sample = tally.seconds_per_sample()
    test_errors = relative_error(reduced, showcase["full"], runner.times, of_change=rom.has_offsets)
    for metrics, errors, estimated in zip(by_input.values(), test_errors.T, estimates.by_input().values(), strict=True):
        metrics |= {"test_errors": errors, **estimated}
    warnings = showcase["warnings"] + rom.provenance["warnings"]
    problems = tally.problems() + estimates.problems()
    sensitivity = {}
    reference, no_reference = read_reference(files.reference) if files.reference else (None, None)
    if no_reference:
        problems.append(f"the errors are not estimated, since the study has no reference model: {no_reference}")
    for name, forcing in zip(settings.inputs, runner.forcings, strict=True):
        problems += [f"in '{name}', {excess}" for excess in outside_input_range(rom, forcing)]
    if settings.sweep.design == "sensitivity":
        sensitivity = _sensitivity(tally, settings.sweep, rom.parameters)
        if tally.failed.any():
            problems.append("an input under which any sample has failed has no Sobol indices")
    for problem in problems:
        warn(problem)
        warnings.append(problem)
    overall: Record = {
        "full_order": showcase["full_order"],
        "order": rom.order,
        "samples": settings.sweep.samples,
        "checked_samples": tally.checked,
        **({"reference_order": reference.order, "worst_samples": tally.checked - tally.random} if reference else {}),
        "offline_seconds": verification["seconds"] + deim["metrics"].get("seconds", 0),
        **per_sample,
        "speed_up": per_sample["full_seconds"] / per_sample["online_seconds"],
        "deim": deim["metrics"],
        "stability": {key: rom.provenance.get(key) for key in _STABILITY},
        **verification["metrics"],
        "method": {
            key: value
            for key, value in rom.provenance.items()
            if isinstance(value, int | float) and key not in ("full_order", *_STABILITY)
        },
    }
    write_record(
        files.metrics,
        overall=overall,
        by_input=by_input,
        by_output=tally.by_output(),
        peaks_by_unit=tally.peaks_by_unit(),
        history=rom.provenance.get("history", {}),
        work_seconds=overall["offline_seconds"] + tally.seconds + tally.full_seconds + tally.reference_seconds,
        warnings=warnings,
        assumed=rom.provenance.get("assumed", {}),
        origin=joined_origin(verification["origin"], tally.versions),
        reduced=reduced,
        **tally.for_plots(),
        **estimates.for_plots(PLOTTED_SAMPLES),
        **sensitivity,
    )


def _sensitivity(tally: Tally, sweep: Sweep, space: ParameterSpace) -> Record:
    stage("estimating Sobol indices")
    names = [list(space)[k] for k in free_columns(sweep, space)]
    indices = sobol_indices(np.concatenate(tally.for_indices), len(names), sweep.seed)
    return {"sobol_parameters": names, "sobol_over_time": indices.over_time, "sobol_overall": indices.overall}
