"""The numbers behind the pictures of a sweep, as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pbmor.study.plan.moments import moments
from pbmor.study.storage.records import Record
from pbmor.study.sweep.quantiles import SHARES
from pbmor.study.sweep.sensitivity import KINDS
from pbmor.system.ports.names import bare_names


def envelope_table(record: Record, times: np.ndarray, labels: Sequence[str]) -> pd.DataFrame:
    """A row for each input, time and output."""
    names = ["lowest", "mean", "highest", *(f"quantile_{round(100 * share)}" for share in SHARES)]
    columns = np.concatenate([record["envelope"], record["quantiles"]]).reshape(len(names), -1)
    return _table({"input": list(record["by_input"]), "t": times, "output": bare_names(labels)}, names, columns)


def sensitivity_table(record: Record, labels: Sequence[str], times: np.ndarray | None = None) -> pd.DataFrame:
    """A row for each parameter, input and output; and with the study's `times`, for each moment."""
    indices = record["sobol_overall" if times is None else "sobol_over_time"]
    axes = {"parameter": record["sobol_parameters"], "input": list(record["by_input"])}
    axes |= {} if times is None else {"t": times[moments(len(times))]}
    axes["output"] = bare_names(labels)[: indices.shape[-1]]
    names = [kind + ending for kind in KINDS for ending in ("", "_low", "_high")]
    return _table(axes, names, indices.swapaxes(0, 1).reshape(len(names), -1))


def _table(axes: Record, names: list[str], columns: np.ndarray) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(columns.T, index=index, columns=names).reset_index()
