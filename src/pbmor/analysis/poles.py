"""The rightmost pole, which decides stability."""

import numpy as np
import scipy.linalg as la

from pbmor.errors import SingularError
from pbmor.linalg.arrays import dense
from pbmor.linalg.krylov import arnoldi
from pbmor.system.matrices import Matrices

DENSE_LIMIT = 600
_ARNOLDI_STEPS = 40


def rightmost_pole(at: Matrices, u: np.ndarray | None = None) -> complex:
    """Of (A + sum_j u_j N_j, E). A real part within rounding of zero is returned as zero.

    Up to DENSE_LIMIT states all poles are computed. Beyond that this is a search, by Arnoldi's method around
    real shifts on every scale. It can miss a slightly unstable, strongly oscillating pair.
    """
    if u is None and at.system.expanded_from is not None:
        # A is block triangular, and the poles of its second block are the sums of two poles of A1.
        pole = rightmost_pole(Matrices(at.system.expanded_from.linear, at.point))
        return 2 * pole if pole.real > 0 else pole
    if at.system.order <= DENSE_LIMIT:
        poles = np.linalg.eigvals(at.factorize_mass().solve(dense(at.frozen(u))))
        fastest = np.abs(poles).max()
    else:
        fastest = at.fastest_rate
        poles = np.concatenate([_poles_near(at, shift, u) for shift in fastest * np.logspace(-9, 0, 4)])
    if not poles.size:
        return complex(np.nan)
    pole = complex(poles[poles.real.argmax()])
    return complex(0.0 if abs(pole.real) < 1e-14 * fastest else pole.real, abs(pole.imag))


def instability(at: Matrices) -> str | None:
    """A sentence for the user if the linear part is unstable at this point."""
    pole = rightmost_pole(at)
    return f"unstable ({at.describe()}): it has a pole at {pole:.4g}" if pole.real > 0 else None


def slowest_rate(at: Matrices) -> float:
    """The size of the slowest pole that the inputs excite, roughly. Zero if there is an integrator."""
    try:
        solver = at.factorize(0.0)
    except SingularError:
        return 0.0
    X = solver.solve(at.B)
    for _ in range(3):
        X = solver.solve(at.E @ (X / (la.norm(X) or 1.0)))
    return 1 / float(la.norm(X)) if X.any() else 0.0


def _poles_near(at: Matrices, shift: float, u: np.ndarray | None) -> np.ndarray:
    try:
        solver = at.factorize(shift, u)
    except SingularError:
        return np.array([shift])
    start = np.random.default_rng(0).standard_normal(at.system.order)
    values, residuals = arnoldi(lambda x: solver.solve(at.E @ x), start, _ARNOLDI_STEPS)
    converged = (residuals < 1e-8 * np.abs(values)) & (np.abs(values) > 1e-8 * np.abs(values).max())
    poles = shift - 1 / values[converged]
    return poles[np.abs(poles) > 1e-6 * shift] if shift > 1e-8 * at.fastest_rate else poles
