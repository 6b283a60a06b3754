"""Run a method that goes by Gramians on a stand-in, where the full model's factorisations would take too long."""

from collections.abc import Callable
from dataclasses import replace

from pbmor.analysis.across_range import singular_mass
from pbmor.analysis.slow_poles import SlowPoles
from pbmor.errors import warn
from pbmor.reduction.bases import Bases
from pbmor.reduction.compression.stand_in import compressed_model
from pbmor.reduction.usage import Usage, usage_of
from pbmor.system.matrices import Matrices, has_costly_solves
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

_ACCURACY = 1e-5
_SHARE = 0.1  # of a tolerance, if that is less
_SIZE = 5  # the stand-in has at least this many times the order


def on_stand_in(
    fom: System, method: Callable[[System], Bases], *, order: int | None, tolerance: float | None = None
) -> Bases:
    """The bases are for the full model either way."""
    slow = SlowPoles(Matrices(fom, fom.parameters.generic_point())) if has_costly_solves(fom) else None
    if slow is None or slow.zeros or singular_mass(fom):  # the method then says why it cannot go on
        return method(fom)

    def usage_for(model: System) -> Usage:
        """Gramians weigh all time scales, whichever one is declared."""
        undeclared = model.replaced(time_scale=None)
        return usage_of(undeclared, None, None, fastest_rate=Matrices.at_centre(fom).fastest_rate)

    accuracy = min(_ACCURACY, _SHARE * (tolerance or 1.0))
    compressed = compressed_model(fom, slow, usage_for, accuracy=accuracy, least_order=_SIZE * (order or 0))
    del slow  # its factorisation is large
    if compressed is None:
        return method(fom)
    if compressed.error > accuracy:
        warn(f"the method ran on a stand-in for the full model that is only accurate to {compressed.error:.1e}")
    with one_blas_thread():
        found = method(compressed.model)
    return replace(found, V=compressed.Q @ found.V, W=compressed.Q @ found.W, report=found.report | compressed.report())
