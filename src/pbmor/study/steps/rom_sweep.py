"""One shard of a reduced model's sweep: a few numbers per sample, an envelope, and the worst curves."""

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.plan.design import free_columns
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.moments import at_moments
from pbmor.study.storage.origin import core_versions
from pbmor.study.storage.records import read_model, read_record, read_reference, write_record
from pbmor.study.sweep.comparison import Comparison
from pbmor.study.sweep.envelope import Envelope
from pbmor.study.sweep.quantiles import is_kept
from pbmor.study.sweep.runner import Runner, l2_norm, peak_errors, relative_error, shard_points, shard_range


def run(plan: Plan, study: str, reduction: str, shard: str) -> None:
    files = plan.files[study].reductions[reduction]
    rom = read_model(files.rom)
    full = read_record(files.study.full_shard(shard))
    runner = Runner(plan, files.study, rom)
    points = shard_points(files.study, rom, shard)
    inputs = len(runner.forcings)
    sweep = files.study.settings.sweep
    richest = read_reference(files.reference).model if files.reference else None
    reference = richest and Runner(plan, files.study, richest)

    norm, peak, estimated_error, estimated_peak = np.full((4, len(points), inputs), np.nan)
    status = np.zeros((len(points), inputs), dtype=np.int8)
    comparison = Comparison(full, runner, points)
    envelope = Envelope.empty(full["outputs"].shape[1:])
    entries = inputs * len(runner.times) * rom.outputs
    for_quantiles = is_kept(sweep, *shard_range(shard), entries, len(free_columns(sweep, rom.parameters)))
    curves = []
    for_indices = []
    for chunk in runner.chunks(len(points)):
        outputs, status[chunk] = runner(points[chunk])
        norm[chunk] = l2_norm(outputs, runner.times)
        peak[chunk] = np.abs(outputs).max(axis=(2, 3))
        curves.append(outputs[for_quantiles[chunk]])
        for_indices.append(at_moments(outputs if sweep.design == "sensitivity" else outputs[:0]))
        envelope = envelope.merged(Envelope.of(outputs))
        comparison.add(chunk, outputs)
        if reference:
            better = reference(points[chunk])[0]
            estimated_error[chunk] = relative_error(outputs, better, runner.times, of_change=rom.has_offsets)
            estimated_peak[chunk] = peak_errors(outputs, better).max(axis=2)
        stage(f"{chunk.stop:,} of {len(points):,} samples")
    if not files.reference:  # the full model has run every sample
        estimated_error = comparison.error
        estimated_peak = comparison.peak_errors.max(axis=2)

    write_record(
        files.rom_shard(shard),
        points=points,
        norm=norm,
        peak=peak,
        status=status,
        estimated_error=estimated_error,
        estimated_peak_error=estimated_peak,
        curves_for_quantiles=np.concatenate(curves),
        for_indices=np.concatenate(for_indices),
        **comparison.record(),
        **envelope._asdict(),
        seconds=runner.seconds,
        reference_seconds=reference.seconds if reference else 0.0,
        full_seconds=full["seconds"],
        versions=[full["versions"], core_versions()],
    )
