"""What a finished reduction came to, for the terminal, the report and MLflow alike."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pbmor.study.plan.layout import ReductionFiles
from pbmor.study.plan.limits import Bound, bounds_of
from pbmor.study.storage.records import Record, read_model, read_record
from pbmor.study.sweep.samples import Samples
from pbmor.system.system import System, output_labels

if TYPE_CHECKING:
    import pandas as pd


class Run(NamedTuple):
    """One sample under one input."""

    sample: int
    input: str
    point: dict[str, float]
    is_measured: bool
    error: float
    excess: list[float]  # over each bound
    is_in_doubt: list[bool]  # likewise


class Outcome:
    """Errors are the worst over all inputs."""

    def __init__(self, files: ReductionFiles) -> None:
        self.files = files
        self.name = files.name
        self.record = read_record(files.metrics)
        self.overall = self.record["overall"]
        self.warnings: list[str] = self.record["warnings"]

    @cached_property
    def worst_error(self) -> float:
        return max(metrics["worst_error"] for metrics in self.record["by_input"].values())

    @cached_property
    def estimated_worst_error(self) -> float | None:
        """Over all samples, if a reference model has estimated their errors."""
        if "reference_order" not in self.overall:
            return None
        return max(metrics["estimated_worst_error"] for metrics in self.record["by_input"].values())

    @cached_property
    def median_error(self) -> float:
        return max(metrics["median_error"] for metrics in self.record["by_input"].values())

    @cached_property
    def rom(self) -> System:
        return read_model(self.files.rom)

    @cached_property
    def bounds(self) -> list[Bound]:
        return bounds_of(self.files.study.settings.limits, output_labels(self.rom))

    @cached_property
    def excerpt(self) -> Samples:
        return Samples.from_record(self.record)

    @cached_property
    def exceeding(self) -> Record | None:
        """The metrics of the input under which most samples exceed a limit, if there are limits."""
        if not self.files.study.settings.limits:
            return None
        return max(self.record["by_input"].values(), key=lambda metrics: metrics["exceeding_share"])

    def worst_runs(self, count: int) -> list[Run]:
        """Return those with the largest errors. An estimated one counts where none is measured."""
        return self._first_runs(-self.excerpt.known_error, count)

    def worst_measured_run(self) -> Run:
        """Return the one behind `worst_error`."""
        return self._first_runs(-self.excerpt.measured_error, 1)[0]

    def nearest_runs(self, bound: int, count: int) -> list[Run]:
        """Return those that come nearest to that bound, from either side."""
        return self._first_runs(np.abs(self.excerpt.excess[:, :, bound]), count)

    def _first_runs(self, keys: np.ndarray, count: int) -> list[Run]:
        """The keys have the axes (samples, inputs), and NaN is no key."""
        samples = self.excerpt
        inputs = list(self.files.study.settings.inputs)
        errors = samples.known_error
        is_in_doubt = samples.is_in_doubt
        count = min(count, int(np.count_nonzero(~np.isnan(keys))))
        first = np.argsort(keys, axis=None, kind="stable")[:count]
        return [
            Run(
                sample=int(samples.numbers[row]),
                input=inputs[j],
                point=dict(zip(self.rom.parameters, samples.points[row].tolist(), strict=True)),
                is_measured=bool(samples.is_checked[row]),
                error=float(errors[row, j]),
                excess=samples.excess[row, j].tolist(),
                is_in_doubt=is_in_doubt[row, j].tolist(),
            )
            for row, j in zip(*np.unravel_index(first, keys.shape), strict=True)
        ]

    @cached_property
    def sensitivity(self) -> "pd.DataFrame | None":
        """The Sobol indices over the whole horizon, if the design gives any."""
        if "sobol_overall" not in self.record:
            return None
        from pbmor.study.sweep.tables import sensitivity_table

        return sensitivity_table(self.record, output_labels(self.rom))

    @property
    def is_stable(self) -> bool:
        return bool(self.overall["method"].get("stable"))

    @property
    def published_error(self) -> float | None:
        return max(self.files.plan.published.worst_error.values(), default=None)


def rank_of(outcome: Outcome) -> tuple[bool, float, int]:
    """Stable models come first, and among them that with the least worst error."""
    return not outcome.is_stable, outcome.worst_error, outcome.overall["order"]
