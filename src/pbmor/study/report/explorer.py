"""The data and the plotting library of the report's explorer. Both are compressed, and unpacked when it is opened."""

import base64
import gzip
from collections.abc import Mapping, Sequence

import numpy as np

from pbmor.errors import PbmorError
from pbmor.study.outcome import Outcome
from pbmor.study.storage.records import Record
from pbmor.study.sweep.rows import columns_of
from pbmor.study.sweep.selection import FAIR_SAMPLES, excerpt
from pbmor.system.parameters import ParameterSpace
from pbmor.system.ports.names import name_and_unit
from pbmor.system.system import output_labels

_MOST_REDUCTIONS = 4  # of a study
_MOST_VALUES = 400_000  # of one reduction, unless its extreme samples alone have more
_LIBRARIES = ("bokeh", "bokeh-api")
_NOT_EXPLORED = ("status", "full_status")
_WHOLE_NUMBERS = ("sample", "input")


def library() -> str:
    """Return BokehJS, as it is installed."""
    try:
        from bokeh.util.paths import bokehjs_path
    except ImportError:
        raise PbmorError("the report needs Bokeh: install pbmor with its extra, as in pip install '.[study]'") from None
    return _packed(b"\n".join((bokehjs_path() / "js" / f"{name}.min.js").read_bytes() for name in _LIBRARIES))


def datasets(outcomes: Sequence[Outcome]) -> list[Record]:
    """Return the sweeps of the first few reductions, each as the names of its columns and their packed values."""
    return [_dataset(outcome) for outcome in outcomes[:_MOST_REDUCTIONS]]


def _dataset(outcome: Outcome) -> Record:
    settings = outcome.files.study.settings
    samples = outcome.excerpt
    columns = _telling_columns(columns_of(samples, settings, outcome.rom))
    share = _MOST_VALUES / sum(column.size for column in columns.values())
    if share < 1:
        samples = excerpt(samples, settings.sweep, int(share * min(FAIR_SAMPLES, samples.size)))
        thinned = columns_of(samples, settings, outcome.rom)
        columns = {name: thinned[name] for name in columns}
    with np.errstate(over="ignore"):  # seven digits pack in half the room
        values = [one if name in _WHOLE_NUMBERS else one.astype(np.float32) for name, one in columns.items()]
    units = dict(map(name_and_unit, output_labels(outcome.rom)))
    return {
        "name": outcome.name,
        "inputs": list(settings.inputs),
        "samples": samples.size,
        "allSamples": settings.sweep.samples,
        "columns": [_described(name, outcome.rom.parameters, units) for name in columns],
        "values": _packed(np.array(values, dtype="<f8").tobytes()),
    }


def _telling_columns(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Leave out those that never change, and estimates that only repeat the measurements."""

    def tells(name: str, values: np.ndarray) -> bool:
        measured = columns.get(name.removeprefix("estimated_"), values)
        repeats = measured is not values and np.array_equal(values, measured, equal_nan=True)
        varies = len(np.unique(values)) > 1
        return name in (*_WHOLE_NUMBERS, "error") or (varies and not repeats and name not in _NOT_EXPLORED)

    return {name: values for name, values in columns.items() if tells(name, values)}


def _described(name: str, space: ParameterSpace, units: Mapping[str, str]) -> Record:
    kind, _, output = name.partition(".")
    parameter = space.get(name.removeprefix("param_")) if name.startswith("param_") else None
    unit = units.get(output, "") if kind != "error" else ""
    return {
        "name": name,
        "label": name.removeprefix("param_") + f" [{unit}]" * bool(unit),
        "isParameter": parameter is not None,
        "isLog": parameter.scale == "log" if parameter else kind.endswith("error"),
    }


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=4, mtime=0)).decode()
