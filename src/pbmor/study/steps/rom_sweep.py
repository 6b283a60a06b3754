"""One shard of a reduced model's sweep: a few numbers per sample, an envelope, and the worst curves."""

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.plan.design import free_columns
from pbmor.study.plan.layout import Plan
from pbmor.study.plan.moments import at_moments
from pbmor.study.storage.origin import core_versions
from pbmor.study.storage.records import read_model, read_record, write_record
from pbmor.study.sweep.envelope import Envelope
from pbmor.study.sweep.quantiles import is_kept
from pbmor.study.sweep.runner import (
    Runner,
    l2_norm,
    relative_error,
    relative_errors_by_output,
    shard_points,
    shard_range,
)
from pbmor.system.offsets import has_offsets


def run(plan: Plan, study: str, reduction: str, shard: str) -> None:
    files = plan.files[study].reductions[reduction]
    rom, full = read_model(files.rom), read_record(files.study.full_shard(shard))
    runner, points = Runner(plan, files.study, rom), shard_points(files.study, rom, shard)
    inputs, of_change = len(runner.forcings), has_offsets(rom)

    error, norm, peak = np.full((3, len(points), inputs), np.nan)
    status, full_status = np.zeros((2, len(points), inputs), dtype=np.int8)
    full_status[full["rows"]] = full["status"]
    output_errors = np.empty((len(full["rows"]), inputs, rom.outputs))  # of the checked samples only
    nonlinear = full.get("nonlinear", full["outputs"][:0])
    against_nonlinear = np.empty((len(nonlinear), 2, inputs))  # the errors of the reduced and of the full model
    envelope = Envelope.empty(full["outputs"].shape[1:])
    worst_error, worst_row = np.full(inputs, -1.0), np.zeros(inputs, dtype=int)
    worst_curves = np.full((inputs, 2, len(runner.times), rom.outputs), np.nan)
    sweep = files.study.settings.sweep
    entries = inputs * len(runner.times) * rom.outputs
    for_quantiles = is_kept(sweep, *shard_range(shard), entries, len(free_columns(sweep, rom.parameters)))
    curves, for_indices = [], []
    for chunk in runner.chunks(len(points)):
        outputs, status[chunk] = runner(points[chunk])
        norm[chunk], peak[chunk] = l2_norm(outputs, runner.times), np.abs(outputs).max(axis=(2, 3))
        curves.append(outputs[for_quantiles[chunk]])
        for_indices.append(at_moments(outputs if sweep.design == "sensitivity" else outputs[:0]))
        envelope = envelope.merged(Envelope.of(outputs))
        inside = (full["rows"] >= chunk.start) & (full["rows"] < chunk.stop)
        rows, exact = full["rows"][inside], full["outputs"][inside]
        error[rows] = relative_error(outputs[rows - chunk.start], exact, runner.times, of_change=of_change)
        output_errors[inside] = relative_errors_by_output(
            outputs[rows - chunk.start], exact, runner.times, of_change=of_change
        )
        if len(nonlinear):
            both = np.stack([outputs[rows - chunk.start], exact], axis=1)
            against_nonlinear[inside] = relative_error(both, nonlinear[inside, None], runner.times)
        for j, finite in enumerate(np.where(np.isfinite(error[rows]), error[rows], -1).T):
            if finite.max(initial=-1) > worst_error[j]:  # a failed sample has no curve to show
                k = finite.argmax()
                worst_error[j], worst_row[j] = finite[k], rows[k]
                worst_curves[j] = exact[k, j], outputs[rows[k] - chunk.start, j]
        stage(f"{chunk.stop:,} of {len(points):,} samples")

    per_sample = {
        "points": points,
        "error": error,
        "norm": norm,
        "peak": peak,
        "status": status,
        "full_status": full_status,
    }
    worst = {"worst_error": worst_error, "worst_points": points[worst_row], "worst_curves": worst_curves}
    seconds = {"seconds": runner.seconds, "full_seconds": full["seconds"]}
    write_record(
        files.rom_shard(shard),
        **per_sample,
        **worst,
        curves_for_quantiles=np.concatenate(curves),
        for_indices=np.concatenate(for_indices),
        output_errors=output_errors,
        against_nonlinear=against_nonlinear,
        **envelope._asdict(),
        **seconds,
        versions=[full["versions"], core_versions()],
    )
