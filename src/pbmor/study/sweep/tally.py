"""Running totals over a sweep's shards. Beyond one shard, it keeps the errors, and what quantiles and indices need."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pbmor.simulation.runs import Status
from pbmor.study.config.schema import Sweep
from pbmor.study.plan.layout import FORMAT_VERSION
from pbmor.study.storage.records import Record
from pbmor.study.sweep.comparison import is_checked
from pbmor.study.sweep.envelope import Envelope
from pbmor.study.sweep.quantiles import quantiles
from pbmor.system.ports.names import bare_names, name_and_unit
from pbmor.wording import counted

PLOTTED_SAMPLES = 10_000
LISTED_OUTPUTS = 32  # with more, tables get no column for each
_STATUS_NAMES = pa.array(Status.NAMES)


class Tally:
    def __init__(self, inputs: list[str], parameters: list[str], outputs: Sequence[str], sweep: Sweep) -> None:
        self.inputs = inputs
        self.samples = sweep.samples
        self.outputs = bare_names(outputs)
        self.units = [name_and_unit(label)[1] for label in outputs]
        self.listed_outputs = self.outputs if 1 < len(outputs) <= LISTED_OUTPUTS else []
        self.output_errors = np.zeros((len(inputs), len(outputs)))  # the worst so far
        self.peak_errors = np.zeros(self.output_errors.shape)  # likewise
        text = pa.dictionary(pa.int8(), pa.string())
        self.schema = pa.schema(
            [("sample", pa.int64()), ("input", pa.string())]
            + [
                (name, pa.float64())
                for name in (*(f"param_{p}" for p in parameters), "error", "output_norm", "output_peak")
            ]
            + [("failed", pa.bool_()), ("status", text), ("full_status", text)]
            + [(f"error.{name}", pa.float64()) for name in self.listed_outputs]
            + [(name, pa.float64()) for name in ("peak_error", "estimated_error", "estimated_peak_error")],
            metadata={"pbmor_format_version": str(FORMAT_VERSION)},
        )
        self.stride = math.ceil(sweep.samples / (sweep.check_every * PLOTTED_SAMPLES))
        self.checked = 0
        self.random = 0
        self.seconds = 0.0
        self.full_seconds = 0.0
        self.reference_seconds = 0.0
        self.failed, self.unconfirmed, self.norm_count, self.norm_sum, self.norm_squares = np.zeros((5, len(inputs)))
        self.peak = np.full(len(inputs), np.nan)
        self.errors: list[np.ndarray] = []  # at the random samples
        self.worst_error = np.zeros(len(inputs))
        self.against_nonlinear: list[np.ndarray] = []
        self.curves: list[np.ndarray] = []
        self.for_indices: list[np.ndarray] = []
        self.plotted: list[tuple[np.ndarray, np.ndarray]] = []
        self.worst: dict[str, np.ndarray] = {}
        self.versions: list[dict[str, str]] = []  # of the packages, for each environment that computed a shard

    def add(self, shard: Record, start: int) -> pa.Table:
        """Count in a shard that has come `with_checks`, and return its rows of the sweep table."""
        status = np.maximum(shard["status"], shard["full_status"])
        checked = is_checked(shard)
        failed = status > Status.INACCURATE
        is_random = shard["is_random"]
        shown = (self.random + np.arange(is_random.sum())) % self.stride == 0
        self.errors.append(shard["error"][is_random])
        self.worst_error = np.maximum(self.worst_error, shard["error"][checked].max(axis=0, initial=0))
        self.against_nonlinear.append(shard["against_nonlinear"])
        self.curves.append(shard["curves_for_quantiles"])
        self.for_indices.append(shard["for_indices"])
        self.plotted.append((shard["points"][is_random][shown], shard["error"][is_random][shown]))
        self.output_errors = np.maximum(self.output_errors, shard["output_errors"].max(axis=0, initial=0))
        self.peak_errors = np.maximum(self.peak_errors, shard["peak_errors"].max(axis=0, initial=0))
        self.checked += int(checked.sum())
        self.random += int(is_random.sum())
        self.versions += [versions for versions in shard["versions"] if versions not in self.versions]
        self.seconds += shard["seconds"]
        self.reference_seconds += shard["reference_seconds"]
        self.failed += failed.sum(axis=0)
        self.unconfirmed += (status == Status.INACCURATE).sum(axis=0)
        self.norm_count += np.isfinite(shard["norm"]).sum(axis=0)
        self.norm_sum += np.nansum(shard["norm"], axis=0)
        self.norm_squares += np.nansum(shard["norm"] ** 2, axis=0)
        self.peak = np.fmax(self.peak, np.fmax.reduce(shard["peak"]))
        envelope = Envelope(**{key: shard[key] for key in Envelope._fields})
        self.envelope: Envelope = self.envelope.merged(envelope) if self.worst else envelope
        self.add_full_runs(shard)

        count, inputs = failed.shape
        columns = [np.repeat(start + np.arange(count), inputs), np.tile(self.inputs, count)]
        columns += [*np.repeat(shard["points"], inputs, axis=0).T, np.where(failed, np.inf, shard["error"]).ravel()]
        columns += [shard["norm"].ravel(), shard["peak"].ravel(), failed.ravel()]
        masks = {"status": None, "full_status": np.repeat(~checked, inputs)}
        columns += [
            pa.DictionaryArray.from_arrays(shard[key].ravel(), _STATUS_NAMES, mask) for key, mask in masks.items()
        ]
        by_output = np.moveaxis(shard["output_errors"], 2, 0)[: len(self.listed_outputs)]
        for values in (*by_output, shard["peak_errors"].max(axis=2)):
            errors = np.full(failed.shape, np.nan)
            errors[checked] = values
            columns.append(errors.ravel())
        columns += [shard["estimated_error"].ravel(), shard["estimated_peak_error"].ravel()]
        return pa.table(columns, schema=self.schema)

    def add_full_runs(self, compared: Record) -> None:
        """Count the time of the full model, and keep the worst curves, of a shard or of a part of the worst samples."""
        self.full_seconds += compared["full_seconds"]
        is_worse = compared["worst_error"] > self.worst.get("worst_error", -1)
        for key in ("worst_error", "worst_points", "worst_curves"):
            self.worst.setdefault(key, compared[key])[is_worse] = compared[key][is_worse]

    def by_input(self) -> dict[str, Record]:
        """A failed sample counts as an infinite error. The median is that of the random samples."""
        errors = np.concatenate(self.errors)
        count = np.where(self.norm_count, self.norm_count, np.nan)
        mean = self.norm_sum / count
        metrics = {
            "median_error": np.median(errors, axis=0),
            "worst_error": np.where(self.failed, np.inf, self.worst_error),
            "worst_finite_error": np.where(self.worst["worst_error"] < 0, np.nan, self.worst["worst_error"]),
            "failed": self.failed.astype(int),
            "unconfirmed": self.unconfirmed.astype(int),
            "output_norm_mean": mean,
            "output_norm_deviation": np.sqrt(np.maximum(self.norm_squares / count - mean**2, 0)),
            "output_peak": self.peak,
            "peak_error": np.where(self.failed, np.inf, self.peak_errors.max(axis=1)),
        }
        against = np.concatenate(self.against_nonlinear)
        if len(against):
            metrics["nonlinear_error"], metrics["model_error"] = against.max(axis=0)
        return {name: {key: values[j] for key, values in metrics.items()} for j, name in enumerate(self.inputs)}

    def by_output(self) -> dict[str, dict[str, float]]:
        """The worst error of each output under each input. Of very many outputs, the worst; of one, nothing."""
        worst = np.sort(np.argsort(-self.output_errors.max(axis=0), kind="stable")[:LISTED_OUTPUTS])
        errors = np.where(self.failed[:, None], np.inf, self.output_errors)
        return {self.outputs[k]: dict(zip(self.inputs, errors[:, k], strict=True)) for k in worst if len(worst) > 1}

    def peaks_by_unit(self) -> dict[str, dict[str, float]]:
        """Return under each input the largest error at any time, among the outputs of each unit."""
        errors = np.where(self.failed[:, None], np.inf, self.peak_errors)
        units = np.array(self.units)
        return {
            name: {unit: float(row[units == unit].max()) for unit in self.units}
            for name, row in zip(self.inputs, errors, strict=True)
        }

    def seconds_per_sample(self) -> dict[str, float]:
        return {
            "online_seconds": self.seconds / (self.samples * len(self.inputs)),
            "full_seconds": self.full_seconds / (self.checked * len(self.inputs)),
        }

    def problems(self) -> list[str]:
        kinds = {"failed (diverged or stalled)": self.failed, "missed the simulation tolerance": self.unconfirmed}
        return [
            f"{count:,.0f} of {counted(self.samples, 'sample')} {what} under the input '{name}'"
            for what, counts in kinds.items()
            for name, count in zip(self.inputs, counts, strict=True)
            if count
        ]

    def for_plots(self) -> dict[str, np.ndarray]:
        points, errors = map(np.concatenate, zip(*self.plotted, strict=True))
        envelope = np.array([self.envelope.lowest, self.envelope.mean, self.envelope.highest])
        spread = {"envelope": envelope, "quantiles": quantiles(np.concatenate(self.curves))}
        return {"points": points, "errors": errors, **spread, **self.worst}
