"""From curves to numbers: a reduced model's outputs, compared with the reference's and with the full model's.

Outputs have the axes (samples, inputs, times, outputs).
"""

import numpy as np

from pbmor.progress.tasks import stage
from pbmor.study.plan.columns import OutputColumns
from pbmor.study.plan.layout import Plan, StudyFiles
from pbmor.study.plan.limits import bounds_of
from pbmor.study.storage.records import Record, read_nonlinear_model
from pbmor.study.sweep.runner import Runner, l2_norm, peak_errors, relative_error, relative_errors_by_output
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.tally import Tally, Worst
from pbmor.study.sweep.verdicts import estimated_excess, excess_of
from pbmor.system.system import System, output_labels


def full_results(plan: Plan, files: StudyFiles, fom: System, points: np.ndarray) -> Record:
    """Simulate the full model. If it only approximates a nonlinear one, that is simulated too."""
    runner = Runner(plan, files, fom)
    outputs = np.empty((len(points), len(runner.forcings), len(runner.times), fom.outputs))
    status = np.empty(outputs.shape[:2], dtype=np.int8)
    for chunk in runner.chunks(len(points)):
        outputs[chunk], status[chunk] = runner(points[chunk])
        stage(f"{chunk.stop:,} of {len(points):,} samples")
    original = read_nonlinear_model(files.model)
    nonlinear = {"nonlinear": Runner(plan, files, original)(points)[0]} if original else {}
    return {"outputs": outputs, **nonlinear, "status": status, "seconds": runner.seconds}


class Comparison:
    """For one reduced model in one study."""

    def __init__(self, study: StudyFiles, rom: System) -> None:
        settings = study.settings
        self.times = np.linspace(0, settings.horizon, settings.times)
        self.tolerance = settings.simulation_tolerance
        self.of_change = rom.has_offsets
        self.is_estimated = study.plan.reference is not None
        self.bounds = bounds_of(settings.limits, output_labels(rom))
        self.columns = OutputColumns.of(rom.outputs, self.bounds)

    def estimated(
        self, reduced: np.ndarray, status: np.ndarray, reference: np.ndarray | None, **identity: np.ndarray
    ) -> Samples:
        """Return what is known without the full model. The identity gives the numbers, the places and the points."""

        def unknown(*more_axes: int) -> np.ndarray:
            return np.full((*status.shape, *more_axes), np.nan)

        excess, least_excess, most_excess = estimated_excess(reduced, reference, self.bounds, self.tolerance)
        return Samples(
            **identity,
            is_random=np.zeros(len(status), dtype=bool),
            status=status.astype(np.int8),
            full_status=np.zeros(status.shape, dtype=np.int8),
            norm=l2_norm(reduced, self.times),
            peak=np.abs(reduced).max(axis=(2, 3)),
            values=self._values(reduced),
            error=unknown(),
            output_errors=unknown(len(self.columns.with_error)),
            peak_error=unknown(),
            estimated_error=unknown() if reference is None else self._error(reduced, reference),
            estimated_peak_error=unknown() if reference is None else peak_errors(reduced, reference).max(axis=2),
            excess=excess,
            least_excess=least_excess,
            most_excess=most_excess,
        )

    def measured(self, before: Samples, reduced: np.ndarray, full: Record) -> tuple[Samples, Tally]:
        """Return the samples with what the full model's results tell, and the totals that only those give."""
        exact = full["outputs"]
        error = self._error(reduced, exact)
        output_errors = relative_errors_by_output(reduced, exact, self.times, of_change=self.of_change)
        peaks = peak_errors(reduced, exact)
        excess = excess_of(exact, self.bounds)
        after = before._replace(
            full_status=full["status"],
            values=self._values(exact),
            error=error,
            output_errors=output_errors[:, :, self.columns.with_error],
            peak_error=peaks.max(axis=2),
            excess=excess,
            least_excess=excess,
            most_excess=excess,
        )
        if not self.is_estimated:
            after = after._replace(estimated_error=error, estimated_peak_error=after.peak_error)
        is_outside = (excess < before.least_excess) | (excess > before.most_excess)
        tally = Tally(
            sums={"outside_band": is_outside.any(axis=(1, 2)).sum()},
            maxima={"output_errors": output_errors.max(axis=0), "peak_errors": peaks.max(axis=0)},
            worst=_worst(after, exact, reduced),
        )
        if "nonlinear" in full:
            for name, outputs in {"nonlinear_error": reduced, "model_error": exact}.items():
                tally.maxima[name] = relative_error(outputs, full["nonlinear"], self.times).max(axis=0)
        return after, tally

    def _error(self, reduced: np.ndarray, better: np.ndarray) -> np.ndarray:
        return relative_error(reduced, better, self.times, of_change=self.of_change)

    def _values(self, outputs: np.ndarray) -> np.ndarray:
        listed = outputs[..., self.columns.with_values]
        return np.stack([listed.max(axis=2), listed.min(axis=2), listed[:, :, -1]], axis=-1)


def _worst(samples: Samples, exact: np.ndarray, reduced: np.ndarray) -> Worst:
    errors = np.where(np.isfinite(samples.error), samples.error, -1)  # a failed sample has no curve to show
    rows = errors.argmax(axis=0)
    inputs = np.arange(len(rows))
    curves = np.stack([exact[rows, inputs], reduced[rows, inputs]], axis=1)
    return Worst(errors[rows, inputs], samples.points[rows], curves)
