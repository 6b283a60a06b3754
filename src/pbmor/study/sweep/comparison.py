"""Measured errors: the full model's results at some samples, and a reduced model's compared with them."""

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.plan.layout import Plan, StudyFiles
from pbmor.study.storage.records import Record, read_nonlinear_model
from pbmor.study.sweep.runner import Runner, peak_errors, relative_error, relative_errors_by_output
from pbmor.system.system import System


def full_results(plan: Plan, files: StudyFiles, fom: System, points: np.ndarray) -> Record:
    """Simulate the full model. If it only approximates a nonlinear one, that is simulated too."""
    runner = Runner(plan, files, fom)
    outputs = np.empty((len(points), len(runner.forcings), len(runner.times), fom.outputs))
    status = np.empty(outputs.shape[:2], dtype=np.int8)
    for chunk in runner.chunks(len(points)):
        outputs[chunk], status[chunk] = runner(points[chunk])
        stage(f"{chunk.stop:,} of {len(points):,} samples")
    original = read_nonlinear_model(files.model)
    nonlinear = {"nonlinear": Runner(plan, files, original)(points)[0]} if original and len(points) else {}
    return {"outputs": outputs, **nonlinear, "status": status, "seconds": runner.seconds}


def is_checked(shard: Record) -> np.ndarray:
    """Return which of a shard's samples have a measured error."""
    return ~np.isnan(shard["error"][:, 0])


def with_checks(shard: Record, start: int, parts: list[Record]) -> Record:
    """Return the shard with the errors that were measured later, at its worst samples. `is_random` marks the others."""
    is_random = is_checked(shard)
    rows = np.flatnonzero(is_random)
    shard = shard | {"is_random": is_random}
    for part in parts:
        inside = (part["samples"] >= start) & (part["samples"] < start + len(is_random))
        if not inside.any():
            continue
        new = part["samples"][inside] - start
        for key in ("error", "full_status"):
            shard[key][new] = part[key][inside]
        for key in ("output_errors", "peak_errors"):
            shard[key] = np.concatenate([shard[key], part[key][inside]])[np.argsort(np.r_[rows, new])]
        shard["against_nonlinear"] = np.concatenate([shard["against_nonlinear"], part["against_nonlinear"]])
        rows = np.sort(np.r_[rows, new])
    return shard


class Comparison:
    """Gathers the errors at those samples that the full model has simulated too."""

    def __init__(self, full: Record, runner: Runner, points: np.ndarray) -> None:
        inputs = len(runner.forcings)
        outputs = runner.system.outputs
        self.full = full
        self.points = points
        self.times = runner.times
        self.of_change = runner.system.has_offsets
        self.error = np.full((len(points), inputs), np.nan)
        self.output_errors = np.empty((len(full["rows"]), inputs, outputs))  # of the checked samples only
        self.peak_errors = np.empty(self.output_errors.shape)  # likewise, in the outputs' units
        self.nonlinear = full.get("nonlinear", full["outputs"][:0])
        self.against_nonlinear = np.empty((len(self.nonlinear), 2, inputs))  # of the reduced and of the full model
        self.worst_error = np.full(inputs, -1.0)
        self.worst_row = np.zeros(inputs, dtype=int)
        self.worst_curves = np.full((inputs, 2, len(self.times), outputs), np.nan)

    def add(self, chunk: slice, outputs: np.ndarray) -> None:
        inside = (self.full["rows"] >= chunk.start) & (self.full["rows"] < chunk.stop)
        rows = self.full["rows"][inside]
        exact = self.full["outputs"][inside]
        reduced = outputs[rows - chunk.start]
        self.error[rows] = error = relative_error(reduced, exact, self.times, of_change=self.of_change)
        self.output_errors[inside] = relative_errors_by_output(reduced, exact, self.times, of_change=self.of_change)
        self.peak_errors[inside] = peak_errors(reduced, exact)
        if len(self.nonlinear):
            both = np.stack([reduced, exact], axis=1)
            self.against_nonlinear[inside] = relative_error(both, self.nonlinear[inside, None], self.times)
        for j, finite in enumerate(np.where(np.isfinite(error), error, -1).T):
            if finite.max(initial=-1) > self.worst_error[j]:  # a failed sample has no curve to show
                k = finite.argmax()
                self.worst_error[j] = finite[k]
                self.worst_row[j] = rows[k]
                self.worst_curves[j] = exact[k, j], reduced[k, j]

    def record(self) -> Record:
        full_status = np.zeros(self.error.shape, dtype=np.int8)
        full_status[self.full["rows"]] = self.full["status"]
        return {
            "error": self.error,
            "full_status": full_status,
            "output_errors": self.output_errors,
            "peak_errors": self.peak_errors,
            "against_nonlinear": self.against_nonlinear,
            "worst_error": self.worst_error,
            "worst_points": self.points[self.worst_row],
            "worst_curves": self.worst_curves,
        }
