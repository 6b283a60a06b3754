"""One shard of a reduced model's sweep: its totals, and a few numbers for each sample that is kept."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import free_columns, has_checked_rows
from pbmor.study.plan.layout import Plan, shard_range
from pbmor.study.plan.moments import at_moments
from pbmor.study.storage.origin import core_versions
from pbmor.study.storage.records import Record, read_in_turn, read_model, read_record, read_reference, write_record
from pbmor.study.sweep.comparison import Comparison
from pbmor.study.sweep.quantiles import is_kept
from pbmor.study.sweep.reference_runner import ReferenceRunner
from pbmor.study.sweep.runner import Runner, shard_points
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.selection import excerpt, fair_places, is_fair_check
from pbmor.study.sweep.tally import Tally

_CHECKS_FOR_THE_MEDIAN = 1_000_000
_NO_FULL_RUNS: Record = {"rows": np.empty(0, dtype=int), "seconds": 0.0}


def run(plan: Plan, study: str, reduction: str, shard: str) -> None:
    files = plan.files[study].reductions[reduction]
    sweep = files.study.settings.sweep
    start, stop = shard_range(shard)
    rom = read_model(files.rom)
    runner = Runner(plan, files.study, rom)
    comparison = Comparison(files.study, rom)
    full = read_record(files.study.full_shard(shard)) if has_checked_rows(sweep, start, stop) else _NO_FULL_RUNS
    points = shard_points(files.study, rom, shard)
    numbers = np.arange(start, stop)
    places = fair_places(sweep, start, stop)

    richest = read_reference(files.reference).model if files.reference else None
    reference = richest and ReferenceRunner(plan, files.study, richest)
    better: Iterator[np.ndarray | None] = repeat(None)
    if reference:
        shared = files.study.reference_shard(shard)
        better = read_in_turn(shared) if shared.exists() else reference.in_chunks(points)

    free_parameters = len(free_columns(sweep, rom.parameters))
    tally = Tally()
    parts = []
    for chunk in (reference or runner).chunks(len(points)):
        stage(f"{chunk.start:,} of {len(points):,} samples")
        outputs, status = runner(points[chunk])
        identity = {"numbers": numbers[chunk], "places": places[chunk], "points": points[chunk]}
        samples = comparison.estimated(outputs, status, next(better), **identity)
        rows, results = _within(full, chunk)
        if rows.size:
            samples.is_random[rows] = True
            checked, totals = comparison.measured(samples.take(rows), outputs[rows], results)
            samples.revise(checked)
            tally.add(totals)
        tally.add(Tally.of_samples(samples))
        tally.add(Tally.of_outputs(outputs))
        tally.add(_stacks(samples, outputs, sweep, free_parameters))
        parts.append(samples)
    tally.sums["seconds"] = runner.seconds
    tally.sums["reference_seconds"] = reference.seconds if reference else 0.0
    tally.sums["full_seconds"] = full["seconds"]
    samples = Samples.joined(parts)
    kept = samples if sweep.table == "whole" else excerpt(samples, sweep)
    own_versions = core_versions()
    versions = [full.get("versions", own_versions), own_versions]
    write_record(files.rom_shard(shard), **kept.record(), **tally.record(), versions=versions)


def _within(full: Record, chunk: slice) -> tuple[np.ndarray, Record]:
    """Return the rows of the chunk that the full model has run, and its results there."""
    inside = slice(*np.searchsorted(full["rows"], [chunk.start, chunk.stop]))
    results = {name: array[inside] for name, array in full.items() if isinstance(array, np.ndarray)}
    return results["rows"] - chunk.start, results


def _stacks(samples: Samples, outputs: np.ndarray, sweep: Sweep, parameters: int) -> Tally:
    """Return what the median, the quantiles and the Sobol indices need."""
    stacks = {
        "errors": [samples.error[is_fair_check(samples, sweep, _CHECKS_FOR_THE_MEDIAN)]],
        "curves": [outputs[is_kept(sweep, samples.places, outputs[0].size, parameters)]],
        "moments": [at_moments(outputs)] if sweep.design == "sensitivity" else [],
    }
    return Tally(stacks=stacks)
