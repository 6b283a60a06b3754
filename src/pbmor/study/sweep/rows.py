"""The sweep table: a row for each sample and input."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pbmor.io.files import atomic
from pbmor.simulation.runs import Status
from pbmor.study.config.schema import Study
from pbmor.study.plan.columns import VALUES, OutputColumns
from pbmor.study.plan.layout import FORMAT_VERSION
from pbmor.study.plan.limits import bounds_of
from pbmor.study.storage.records import Record
from pbmor.study.sweep.samples import Samples
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, output_labels

_VALUES_PER_GROUP = 2**20  # of rows that are converted and written together


def columns_of(samples: Samples, settings: Study, rom: System) -> dict[str, np.ndarray]:
    """Return the table's columns. Inputs and statuses are still numbers, and a full model that has not run has -1."""
    labels = output_labels(rom)
    names = bare_names(labels)
    listed = OutputColumns.of(rom.outputs, bounds_of(settings.limits, labels))
    columns: Record = {
        "sample": samples.numbers[:, None],
        "input": np.arange(len(settings.inputs)),
        **{f"param_{name}": samples.points[:, [k]] for k, name in enumerate(rom.parameters)},
        "error": samples.measured_error,
        "output_norm": samples.norm,
        "output_peak": samples.peak,
        "failed": samples.has_failed,
        "status": samples.status,
        "full_status": np.where(samples.is_checked[:, None], samples.full_status, np.int8(-1)),
        **{f"error.{names[output]}": samples.output_errors[:, :, k] for k, output in enumerate(listed.with_error)},
        "peak_error": samples.peak_error,
        "estimated_error": samples.estimated_error,
        "estimated_peak_error": samples.estimated_peak_error,
    }
    for k, output in enumerate(listed.with_values):
        columns |= {f"{kind}.{names[output]}": samples.values[:, :, k, m] for m, kind in enumerate(VALUES)}
    if settings.limits:
        columns["exceeds"] = samples.exceeds.any(axis=2)
        columns["in_doubt"] = samples.may_exceed.any(axis=2) & ~samples.surely_exceeds.any(axis=2)
    return {name: np.broadcast_to(values, samples.error.shape).ravel() for name, values in columns.items()}


@contextlib.contextmanager
def table_writer(path: Path, settings: Study, rom: System) -> Iterator[Callable[[Samples], None]]:
    """Yield a function that appends samples to a Parquet file."""
    writer: pq.ParquetWriter | None = None  # the first rows give it its columns

    def append(samples: Samples) -> None:
        nonlocal writer
        per_sample = sum(array[:1].size for array in samples)
        step = max(1, _VALUES_PER_GROUP // per_sample)
        for start in range(0, samples.size, step):
            group = samples.take(slice(start, start + step))
            table = _as_table(columns_of(group, settings, rom), list(settings.inputs))
            if writer is None:
                words = ["input", "status", "full_status"]
                writer = closing.enter_context(pq.ParquetWriter(partial, table.schema, use_dictionary=words))
            writer.write_table(table)

    with atomic(path) as partial, contextlib.ExitStack() as closing:
        yield append


def _as_table(columns: dict[str, np.ndarray], inputs: Sequence[str]) -> pa.Table:
    in_words = {"input": pa.array(inputs).take(columns["input"])}
    for name in ("status", "full_status"):
        in_words[name] = pa.DictionaryArray.from_arrays(columns[name], pa.array(Status.NAMES), columns[name] < 0)
    return pa.table(columns | in_words, metadata={"pbmor_format_version": str(FORMAT_VERSION)})
