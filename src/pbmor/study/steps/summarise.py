"""Gather one reduction's shards into a table and its metrics, a shard at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbmor.errors import warn
from pbmor.inputs.checked import outside_input_range
from pbmor.progress.tasks import stage
from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import free_columns
from pbmor.study.plan.layout import Plan, ReductionFiles
from pbmor.study.storage.checksums import write_checksum
from pbmor.study.storage.origin import joined_origin
from pbmor.study.storage.records import Record, read_model, read_record, read_reference, write_record
from pbmor.study.sweep.estimates import disagreements
from pbmor.study.sweep.quantiles import quantiles
from pbmor.study.sweep.rows import table_writer
from pbmor.study.sweep.runner import Runner, relative_error
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.selection import Excerpt
from pbmor.study.sweep.sensitivity import sobol_indices
from pbmor.study.sweep.statistics import Statistics
from pbmor.study.sweep.tally import Tally
from pbmor.system.parameters import ParameterSpace
from pbmor.system.system import System

_STABILITY = ("rightmost_pole", "unstable_share")


class _Gathered(NamedTuple):
    tally: Tally
    excerpt: Samples
    versions: list[dict[str, str]]  # of the packages, for each environment that computed a shard


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    settings = files.study.settings
    rom = read_model(files.rom)
    tally, excerpt, versions = _gathered(files, rom)
    statistics = Statistics(tally, settings, rom)
    showcase, verification, deim = map(read_record, (files.study.showcase, files.verification, files.study.deim))
    reference, no_reference = read_reference(files.reference) if files.reference else (None, None)

    runner = Runner(plan, files.study, rom)
    reduced = runner(np.array(files.study.plan.test_points))[0]
    test_errors = relative_error(reduced, showcase["full"], runner.times, of_change=rom.has_offsets)
    by_input = statistics.by_input()
    for metrics, errors in zip(by_input.values(), test_errors.T, strict=True):
        metrics["test_errors"] = errors
    problems = list(_problems(statistics, excerpt, runner, no_reference))
    sensitivity = {}
    if settings.sweep.design == "sensitivity":
        sensitivity = _sensitivity(tally, settings.sweep, rom.parameters)
        if tally.sums["failed"].any():
            problems.append("an input under which any sample has failed has no Sobol indices")
    for problem in problems:
        warn(problem)

    checked = tally.sums["checked"]
    seconds = statistics.seconds_per_simulation()
    overall: Record = {
        "full_order": showcase["full_order"],
        "order": rom.order,
        "samples": settings.sweep.samples,
        "checked_samples": checked,
        **({"reference_order": reference.order} if reference else {}),
        **({"worst_samples": checked - tally.sums["random"]} if files.reference else {}),
        "offline_seconds": verification["seconds"] + deim["metrics"].get("seconds", 0),
        **seconds,
        "speed_up": seconds["full_seconds"] / seconds["online_seconds"],
        "deim": deim["metrics"],
        "stability": {key: rom.provenance.get(key) for key in _STABILITY},
        **verification["metrics"],
        "method": {
            key: value
            for key, value in rom.provenance.items()
            if isinstance(value, int | float) and key not in ("full_order", *_STABILITY)
        },
    }
    sweep_seconds = sum(tally.sums[key] for key in ("seconds", "full_seconds", "reference_seconds"))
    write_record(
        files.metrics,
        overall=overall,
        by_input=by_input,
        by_output=statistics.by_output(),
        by_bound=statistics.by_bound(excerpt),
        peaks_by_unit=statistics.peaks_by_unit(),
        history=rom.provenance.get("history", {}),
        work_seconds=overall["offline_seconds"] + sweep_seconds,
        warnings=showcase["warnings"] + rom.provenance["warnings"] + problems,
        assumed=rom.provenance.get("assumed", {}),
        origin=joined_origin(verification["origin"], versions),
        reduced=reduced,
        envelope=tally.envelope,
        quantiles=quantiles(tally.stacked("curves")),
        **Tally(worst=tally.worst).record(),
        **excerpt.record(),
        **sensitivity,
    )


def _gathered(files: ReductionFiles, rom: System) -> _Gathered:
    """Write the sweep table, with what the full model has found since the shards were made."""
    settings = files.study.settings
    tally = Tally()
    excerpt = Excerpt(settings.sweep)
    versions: list[dict[str, str]] = []
    parts = []
    for name in files.study.worst_parts:
        part = read_record(files.worst_part(name))
        tally.add(Tally.from_record(part))
        parts.append(Samples.from_record(part))
    checked_later = Samples.joined(parts) if parts else None

    def revised(samples: Samples) -> Samples:
        if checked_later is not None:
            samples.revise(checked_later)
        return samples

    with table_writer(files.table, settings, rom) as append:
        for done, name in enumerate(files.study.shards):
            stage(f"{done:,} of {len(files.study.shards):,} shards")
            shard = read_record(files.rom_shard(name))
            samples = Samples.from_record(shard)
            tally.add(Tally.from_record(shard))
            excerpt.add(samples)
            versions += [one for one in shard["versions"] if one not in versions]
            if settings.sweep.table == "whole":
                append(revised(samples))
            del shard, samples  # or two shards would be held while the next is read
        kept = revised(excerpt.samples())
        if settings.sweep.table == "excerpt":
            append(kept)
    write_checksum(files.table)
    return _Gathered(tally, kept, versions)


def _problems(statistics: Statistics, excerpt: Samples, runner: Runner, no_reference: str | None) -> Iterator[str]:
    yield from statistics.problems()
    yield from disagreements(excerpt, statistics.inputs, runner.tolerance)
    if no_reference:
        yield f"the errors are not estimated, since the study has no reference model: {no_reference}"
    for name, forcing in zip(statistics.inputs, runner.forcings, strict=True):
        yield from (f"in '{name}', {excess}" for excess in outside_input_range(runner.system, forcing))


def _sensitivity(tally: Tally, sweep: Sweep, space: ParameterSpace) -> Record:
    stage("estimating Sobol indices")
    names = [list(space)[k] for k in free_columns(sweep, space)]
    indices = sobol_indices(tally.stacked("moments"), len(names), sweep.seed)
    return {"sobol_parameters": names, "sobol_over_time": indices.over_time, "sobol_overall": indices.overall}
