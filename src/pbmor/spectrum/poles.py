"""Poles, each to the accuracy of its own size, however many decades lie between them."""

import numpy as np

from pbmor.errors import SingularError
from pbmor.linalg.arrays import dense
from pbmor.spectrum.energy import surely_grows
from pbmor.spectrum.pole_search import PoleSearch
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices

DENSE_LIMIT = 600  # up to this order all poles are computed
_CHEAP_ORDER = 150  # up to this one, that costs less than a look around one shift
_ONE_SCALE = 1e6  # a pole further below the fastest may be rounding: a double one at zero splits by 1e-8
_BAND = 1e4  # one eigenvalue problem resolves the poles from its scale down to this factor below
_ROUNDING = 1e-14  # as a share of that scale
_SURELY = 0.1  # of a guessed growth rate: enough to lie clear of rounding
_OFF_CENTRE = 1.37  # keeps a shift off the pole that it was taken from


def rightmost_pole(at: Matrices, u: np.ndarray | None = None) -> complex:
    """Of those that `known_poles` finds, with a positive imaginary part. NaN if it finds none."""
    return rightmost(known_poles(at, u))


def rightmost(poles: np.ndarray) -> complex:
    if not poles.size:
        return complex(np.nan)
    pole = poles[poles.real.argmax()]
    return complex(pole.real, abs(pole.imag))


def known_poles(at: Matrices, u: np.ndarray | None = None) -> np.ndarray:
    """Of (A + sum_j u_j N_j, E): all, or for a large system those that a quick search finds. That proves no stability.

    A real part within rounding of zero is returned as zero.
    """
    if u is None and at.system.expanded_from is not None:
        # A is block triangular, and the poles of its second block are the sums of two poles of A1.
        poles = known_poles(Matrices(at.system.expanded_from.linear, at.point))
        return np.r_[poles, 2 * poles]
    if at.system.order <= DENSE_LIMIT:
        return all_poles(at, u)
    return PoleSearch(at, u).along_real_axis()


def has_unstable_pole(at: Matrices, u: np.ndarray | None, *, near: complex) -> bool:
    """True only if one is found. The search starts at the given guess."""
    if at.system.order <= _CHEAP_ORDER or (u is None and at.system.expanded_from is not None):
        return rightmost_pole(at, u).real > 0
    if at.system.order <= DENSE_LIMIT and surely_grows(at, u, _SURELY * near.real):
        return True
    search = PoleSearch(at, u)
    search.pursue(near + 0.1 * near.real)
    if search.found_unstable:
        return True
    return rightmost(all_poles(at, u) if at.system.order <= DENSE_LIMIT else search.along_real_axis()).real > 0


def all_poles(at: Matrices, u: np.ndarray | None = None) -> np.ndarray:
    """The eigenvalues of E^-1 A resolve the fastest poles. Those of (sE - A)^-1 E resolve the poles of about size s."""
    estimates = _descending(np.linalg.eigvals(at.factorize_mass().solve(dense(at.frozen(u)))))
    scale = abs(estimates[0])
    if abs(estimates[-1]) * _ONE_SCALE > scale:
        return _rounded(estimates, scale)

    zeros = SlowPoles(at, u).zeros
    wanted = at.system.order - zeros
    poles = np.empty(0, complex)
    while True:
        fresh = estimates[len(poles) : wanted]
        poles = np.r_[poles, _rounded(fresh[np.abs(fresh) * _BAND > scale], scale)]
        if len(poles) == wanted or scale < 1e-300:
            return np.r_[poles, np.zeros(at.system.order - len(poles))]
        # If the next estimate is only rounding, the band at its size is empty, and the one after lies lower still.
        scale = _OFF_CENTRE * min(max(abs(estimates[len(poles)]), 1e-15 * scale), scale / _BAND)
        try:
            inverses = np.linalg.eigvals(at.factorize(scale, u).solve(dense(at.E)))
        except SingularError:  # so small a shift is lost in the rounding of A, and so are the remaining poles
            wanted = len(poles)
            continue
        estimates = _descending(scale - 1 / np.where(inverses == 0, 1e-300, inverses))


def _descending(poles: np.ndarray) -> np.ndarray:
    return poles[np.argsort(-np.abs(poles), kind="stable")].astype(complex)


def _rounded(poles: np.ndarray, scale: float) -> np.ndarray:
    return np.where(np.abs(poles.real) < _ROUNDING * scale, 1j * poles.imag, poles)
