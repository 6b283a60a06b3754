"""What the user demands of each output, and what follows from that for the outputs that the search sees."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pbmor.checks import is_labelled, real_numbers
from pbmor.errors import PbmorError, suggestion
from pbmor.inputs.columns import column_named
from pbmor.system.ports.dependent_inputs import Products
from pbmor.system.ports.names import default_names
from pbmor.system.system import System

_FOR_PEAKS = 1e-3  # the search's own tolerance, which sets the accuracy of its simulations and snapshots


class Demands(NamedTuple):
    """The allowed errors, as multiples of the search's tolerance."""

    relative: float = 1.0  # of each output's L2 error
    peaks: np.ndarray | None = None  # (real outputs,): of the error at any time, in the outputs' units
    at_rest: bool = False  # whether they hold for steady states too

    @classmethod
    def of(cls, tolerance: float | None, peaks: np.ndarray | None, *, at_rest: bool) -> tuple["Demands", float | None]:
        """Return the demands, and the search's tolerance. That is None if nothing is demanded."""
        if peaks is None:
            return cls(at_rest=at_rest), tolerance
        unit = min(tolerance or np.inf, _FOR_PEAKS)
        return cls(relative=(tolerance or np.inf) / unit, peaks=peaks / unit, at_rest=at_rest), unit


def checked_peaks(given: Any, system: System) -> np.ndarray | None:
    """Return one figure for each real output, from a number, a sequence, or a dict that may leave some out."""
    if given is None:
        return None
    count = system.marks.products.real_outputs if system.marks.products else system.outputs - system.marks.field_outputs
    if (isinstance(given, Mapping) and given) or (is_labelled(given) and given.index.dtype.kind not in "iu"):
        labels, by_name, given = _real_labels(system, count), dict(given), [np.inf] * count
        for name, value in by_name.items():
            if (index := column_named(str(name), labels, "output")) is None:
                raise PbmorError(f"peak_error: unknown output '{name}'; {suggestion(name, labels)}")
            given[index] = value
    peaks = real_numbers(() if isinstance(given, Mapping) else given, "peak_error")
    if isinstance(given, bool) or peaks.shape not in ((), (count,)) or not (peaks > 0).all() or np.isinf(peaks).all():
        raise PbmorError(f"peak_error is a positive number, or one for each of the {count} outputs, not {given!r:.80}")
    return np.broadcast_to(peaks, count)


def _real_labels(system: System, count: int) -> tuple[str, ...]:
    labels = system.marks.products.output_labels if system.marks.products else system.output_names
    return (labels or default_names("y", count))[:count]


def own_outputs(system: System, real_outputs: int) -> slice:
    """Return where the real outputs and their parts stand. A field's come after them, and a structure's before."""
    stop = system.outputs - system.marks.field_outputs
    return slice(stop - real_outputs - (len(system.marks.products.outputs) if system.marks.products else 0), stop)


def shared_out(allowed: np.ndarray, products: Products | None, factors: np.ndarray | None) -> np.ndarray:
    """Share what each real output is allowed among its parts, so that their errors add up to no more.

    `allowed` has the real outputs on its last axis, and `factors` the shape (..., times, parts).
    """
    if products is None or factors is None:
        return allowed
    each = np.broadcast_to(allowed / (1 + products.sums.sum(axis=0)), (*factors.shape[:-2], products.real_outputs))
    with np.errstate(divide="ignore"):
        parts = each[..., products.sums.argmax(axis=1)] / np.abs(factors).max(axis=-2)
    return np.concatenate([each, parts], axis=-1)
