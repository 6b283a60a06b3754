"""The linear part's transfer function along the imaginary axis."""

import numpy as np
from numpy.typing import ArrayLike

from pbmor.checks import real_numbers
from pbmor.errors import PbmorError, SingularError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.forms.units.scaling import looks_uneven
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.progress.tasks import stage
from pbmor.spectrum.slow_modes import slow_modes
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.threads import checkpoint

_BELOW_SLOWEST = 5.3  # not round, so that no frequency falls on an undamped pole
_SPAN = 1e5
_MECHANICAL_SPAN = 300  # beyond a structure's first modes, its peaks crowd together


def frequency_response(at: Matrices, omega: ArrayLike) -> np.ndarray:
    """See `BilinearSystem.frequency_response`."""
    omega = np.atleast_1d(real_numbers(omega, "omega"))
    if omega.ndim != 1 or not np.isfinite(omega).all():
        raise PbmorError("omega must be a sequence of finite frequencies, in radians per unit of time")
    if omega.size * at.D.size > MAX_ENTRIES:
        raise PbmorError(f"the response would exceed {MAX_ENTRIES:,} numbers; ask for fewer frequencies at once")
    if at.system.own_solver is None and looks_uneven(at):
        at = Matrices(prepare(at.system, Purpose.SOLVES).system, at.point)
    response = np.empty((len(omega), *at.D.shape), complex)
    for k, frequency in enumerate(omega):
        checkpoint()
        stage(f"frequency {k + 1} of {len(omega)}")
        try:
            response[k] = at.C @ at.factorize(1j * frequency).solve(at.B) + at.D
        except SingularError:
            raise SingularError(f"the model has a pole at omega = {frequency:.6g} ({at.describe()})") from None
    return response


def telling_frequencies(at: Matrices, count: int, low: float | None = None, high: float | None = None) -> np.ndarray:
    """On a log scale: by default from below the slowest pole that is not zero, over a few decades."""
    if low is None:
        if at.system.is_second_order:
            slowest = slow_modes(at.system).frequency
        else:
            slowest = SlowPoles(Matrices(prepare(at.system, Purpose.POLES).system, at.point)).slowest_rate or 1.0
        low = min(slowest / _BELOW_SLOWEST, (high or np.inf) / _BELOW_SLOWEST)
    high = high or low * (_MECHANICAL_SPAN if at.system.is_second_order else _SPAN)
    if not 0 < low < high < np.inf:
        raise PbmorError(f"the frequencies must be positive and ascend, not run from {low:g} to {high:g}")
    return np.geomspace(low, high, count)
