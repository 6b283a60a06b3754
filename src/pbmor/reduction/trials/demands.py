"""What the user demands of each output, and what follows from that for the outputs that the search sees."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pbmor.checks import is_labelled, real_numbers
from pbmor.errors import PbmorError, suggestion
from pbmor.forms.form import Form
from pbmor.inputs.columns import column_named
from pbmor.system.system import System, output_labels

_FOR_PEAKS = 1e-3  # the search's own tolerance, which sets the accuracy of its simulations and snapshots


class Demands(NamedTuple):
    """The allowed errors, as multiples of the search's tolerance."""

    form: Form  # leads from the outputs that the search sees back to the user's
    relative: float = 1.0  # of each output's L2 error
    peaks: np.ndarray | None = None  # (user's outputs,): of the error at any time, in the outputs' units
    steady_state: bool = False  # whether they hold for steady states too
    has_tolerance: bool = False  # whether the user has asked for a relative error

    @classmethod
    def of(
        cls, form: Form, tolerance: float | None, peaks: np.ndarray | None, *, steady_state: bool
    ) -> tuple["Demands", float | None]:
        """Return the demands, and the search's tolerance. That is None if nothing is demanded."""
        demands = cls(form, steady_state=steady_state, has_tolerance=tolerance is not None)
        if peaks is None:
            return demands, tolerance
        unit = min(tolerance or np.inf, _FOR_PEAKS)
        return demands._replace(relative=(tolerance or np.inf) / unit, peaks=peaks / unit), unit

    def own_outputs(self, count: int) -> slice:
        """Return where the user's outputs and their parts stand among so many.

        A field's sums come after them, and a structure's elastic outputs before.
        """
        return slice(count - self.form.system.outputs, count - self.form.field_outputs)


def checked_peaks(given: Any, system: System) -> np.ndarray | None:
    """Return one figure for each output, from a number, a sequence, or a dict that may leave some out."""
    if given is None:
        return None
    count = system.outputs
    if (isinstance(given, Mapping) and given) or (is_labelled(given) and given.index.dtype.kind not in "iu"):
        given = _in_order(dict(given), output_labels(system))
    peaks = real_numbers(() if isinstance(given, Mapping) else given, "peak_error")
    if isinstance(given, bool) or peaks.shape not in ((), (count,)) or not (peaks > 0).all() or np.isinf(peaks).all():
        raise PbmorError(f"peak_error is a positive number, or one for each of the {count} outputs, not {given!r:.80}")
    return np.broadcast_to(peaks, count)


def _in_order(by_name: dict[object, object], labels: tuple[str, ...]) -> list[object]:
    peaks: list[object] = [np.inf] * len(labels)
    for name, value in by_name.items():
        index = column_named(str(name), labels, "output")
        if index is None:
            raise PbmorError(f"peak_error: unknown output '{name}'; {suggestion(name, labels)}")
        peaks[index] = value
    return peaks
