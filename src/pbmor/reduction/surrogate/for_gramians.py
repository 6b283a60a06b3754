"""Run a method that goes by Gramians on a surrogate, where the full model's factorisations would take too long."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pbmor.analysis.stability.across_range import singular_mass
from pbmor.errors import warn
from pbmor.reduction.bases import Bases
from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.surrogate.greedy import GreedyGrowth
from pbmor.reduction.surrogate.growth import grown
from pbmor.reduction.trials.regime import Regime, regime_of
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.factorisation_costs import has_costly_solves
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

_ACCURACY = 1e-5
_SHARE = 0.1  # of a tolerance, if that is less
_SIZE = 5  # the surrogate has at least this many times the order


def on_surrogate(
    fom: System, method: Callable[[System], Bases], *, order: int | None, tolerance: float | None = None
) -> Bases:
    """Return the method's bases, which are for the full model either way."""
    slow = SlowPoles(Matrices(fom, fom.parameters.generic_point())) if has_costly_solves(fom) else None
    if slow is None or slow.zeros or singular_mass(fom):  # the method then says why it cannot go on
        return method(fom)

    def regime_for(model: System) -> Regime:
        """Gramians weigh all time scales, whichever one is declared."""
        undeclared = model.replaced(time_scale=None)
        return regime_of(undeclared, None, fastest_rate=Matrices.at_centre(fom).fastest_rate)

    accuracy = min(_ACCURACY, _SHARE * (tolerance or 1.0))
    rng = np.random.default_rng(0)
    surrogate = grown(GreedyGrowth(fom, slow, regime_for, rng, accuracy=accuracy, least_size=_SIZE * (order or 0)))
    del slow  # its factorisation is large
    if not StabilityCheck([fom], surrogate.regime, 0, rng).allows(surrogate.model):
        warn("Galerkin projection makes this model unstable, so the method runs on all of its states, which is slow")
        return method(fom)
    if surrogate.error > accuracy:
        warn(f"the method ran on a surrogate for the full model that is only accurate to {surrogate.error:.1e}")
    with one_blas_thread():
        found = method(surrogate.model)
    V = surrogate.basis @ found.V
    W = surrogate.basis @ found.W
    return replace(found, V=V, W=W, report=found.report | surrogate.report())
