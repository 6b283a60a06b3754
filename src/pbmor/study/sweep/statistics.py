"""A sweep's figures and warnings, from its totals."""

from collections.abc import Iterator, Sequence

import numpy as np

from pbmor.study.config.schema import Study
from pbmor.study.plan.columns import LISTED_OUTPUTS
from pbmor.study.plan.design import independent_draws
from pbmor.study.plan.limits import bounds_of
from pbmor.study.storage.records import Record
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.tally import Tally
from pbmor.study.sweep.verdicts import share_interval
from pbmor.system.ports.names import bare_names, name_and_unit
from pbmor.system.system import System, output_labels
from pbmor.wording import counted


class Statistics:
    """A failed sample counts as an infinite error."""

    def __init__(self, tally: Tally, settings: Study, rom: System) -> None:
        self.tally = tally
        self.sums = tally.sums
        self.maxima = tally.maxima
        self.inputs = list(settings.inputs)
        self.samples = settings.sweep.samples
        self.draws = independent_draws(settings.sweep, rom.parameters)
        self.labels: Sequence[str] = output_labels(rom)
        self.bounds = bounds_of(settings.limits, self.labels)

    def by_input(self) -> dict[str, Record]:
        """The median is that of the random checks."""
        assert self.tally.worst
        count = np.where(self.sums["norm_count"], self.sums["norm_count"], np.nan)
        mean = self.sums["norm_sum"] / count
        metrics = {
            "median_error": np.median(self.tally.stacked("errors"), axis=0),
            "worst_error": self._unless_failed("error"),
            "worst_finite_error": np.where(self.tally.worst.error < 0, np.nan, self.tally.worst.error),
            "failed": self.sums["failed"],
            "unconfirmed": self.sums["unconfirmed"],
            "output_norm_mean": mean,
            "output_norm_deviation": np.sqrt(np.maximum(self.sums["norm_squares"] / count - mean**2, 0)),
            "output_peak": self.maxima["peak"],
            "peak_error": self._unless_failed("peak_errors").max(axis=1),
            "estimated_worst_error": self.maxima["estimated_error"],
            "estimated_peak_error": self.maxima["estimated_peak_error"],
        }
        metrics |= {key: self.maxima[key] for key in ("nonlinear_error", "model_error") if key in self.maxima}
        return {
            name: {key: values[j] for key, values in metrics.items()} | (self._exceeding(j, -1) if self.bounds else {})
            for j, name in enumerate(self.inputs)
        }

    def by_bound(self, excerpt: Samples) -> list[dict[str, Record]]:
        """For each bound and input, how many samples exceed it, and the value that goes furthest."""
        furthest = np.fmax.reduce(excerpt.excess)
        return [
            {
                name: self._exceeding(j, k) | {"extreme": bound.output_at(furthest[j, k])}
                for j, name in enumerate(self.inputs)
            }
            for k, bound in enumerate(self.bounds)
        ]

    def by_output(self) -> dict[str, dict[str, float]]:
        """The worst error of each output under each input. Of very many outputs, the worst; of one, nothing."""
        names = bare_names(self.labels)
        worst = np.sort(np.argsort(-self.maxima["output_errors"].max(axis=0), kind="stable")[:LISTED_OUTPUTS])
        errors = self._unless_failed("output_errors")
        return {names[k]: dict(zip(self.inputs, errors[:, k], strict=True)) for k in worst if len(worst) > 1}

    def peaks_by_unit(self) -> dict[str, dict[str, float]]:
        """Return under each input the largest error at any time, among the outputs of each unit."""
        units = np.array([name_and_unit(label)[1] for label in self.labels])
        return {
            name: {unit: float(row[units == unit].max()) for unit in dict.fromkeys(units.tolist())}
            for name, row in zip(self.inputs, self._unless_failed("peak_errors"), strict=True)
        }

    def seconds_per_simulation(self) -> dict[str, float]:
        return {
            "online_seconds": self.sums["seconds"] / (self.samples * len(self.inputs)),
            "full_seconds": self.sums["full_seconds"] / (self.sums["checked"] * len(self.inputs)),
        }

    def problems(self) -> Iterator[str]:
        """Yield a sentence for each thing that the user should know."""
        kinds = {
            "failed (diverged or stalled)": self.sums["failed"],
            "missed the simulation tolerance": self.sums["unconfirmed"],
        }
        for what, counts in kinds.items():
            for name, count in zip(self.inputs, counts, strict=True):
                if count:
                    yield f"{count:,} of {counted(self.samples, 'sample')} {what} under the input '{name}'"
        for j, name in enumerate(self.inputs):
            count = self._doubtful(j, -1)
            if count:
                yield (
                    f"whether they keep the limits stays in doubt for {counted(count, 'sample')} under the input "
                    f"'{name}': unless they have failed, raise `check_doubtful` or make the reduction more accurate"
                )
        if self.sums["outside_band"]:
            yield (
                f"in {self.sums['outside_band']:,} of its {counted(self.sums['checked'], 'sample')}, the full model "
                "was further from the estimate of a limited output than was allowed for, so verdicts near a limit may "
                "be wrong: give the study a more accurate `reference`"
            )

    def _exceeding(self, j: int, column: int) -> Record:
        """Under that input. The interval allows for chance, and for each doubtful verdict going either way."""
        count = self.sums["exceeds"][j, column]
        least, most = (self.sums[name][j, column] / self.samples for name in ("surely_exceeds", "may_exceed"))
        low, high = share_interval(least, most, self.draws)
        return {
            "exceeding_share": count / self.samples,
            "exceeding_share_low": low,
            "exceeding_share_high": high,
            "exceeding_samples": count,
            "doubtful_samples": self._doubtful(j, column),
        }

    def _doubtful(self, j: int, column: int) -> int:
        return self.sums["may_exceed"][j, column] - self.sums["surely_exceeds"][j, column]

    def _unless_failed(self, name: str) -> np.ndarray:
        return np.where(self.sums["failed"], np.inf, self.maxima[name].T).T
