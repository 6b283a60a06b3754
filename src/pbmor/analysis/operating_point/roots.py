"""States of a nonlinear system at which all rates vanish, by Newton's method."""

import contextlib

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.stability.verdict import Stability, Verdict, stability_of
from pbmor.errors import SingularError
from pbmor.simulation.guards.values import GuardedMatrices
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_NEWTON_STEPS = 120  # it converges only linearly to a root without slope, as of a cube
_LEAST_DAMPING = 1e-4
_CONVERGED = 1e-10  # relative to the state
_DISTINCT = 1e-6  # relative to the state
_OTHER_STARTS = (-3, 10)  # multiples of the way from x0 to the steady state, from which a second one is sought


def stability_about(at: Matrices, u: np.ndarray, x: np.ndarray) -> Stability:
    """Return the stability of the linearisation about that state."""
    ones = np.ones(len(x))
    return stability_of(System.of(E=at.E, A=at.frozen(u, x), B=ones, C=ones), np.empty(0))


def stable_root(at: Matrices, u: np.ndarray, start: np.ndarray) -> np.ndarray | None:
    """Return None if the iteration fails, or the root is unstable."""
    x = _root(at, u, start)
    return None if x is None or stability_about(at, u, x).verdict is Verdict.UNSTABLE else x


def has_second_root(at: Matrices, u: np.ndarray, x: np.ndarray) -> bool:
    """Return whether a few other starts lead to another stable root. One beyond a law's pole does not count."""
    way = x - at.x0 if (x != at.x0).any() else 1 + np.abs(x)
    for start in (-x, *(at.x0 + factor * way for factor in _OTHER_STARTS)):
        other = _root(at, u, start)
        if other is None or norm(other - x) <= _DISTINCT * (norm(x) + norm(way)) or _are_parted(at, u, x, other):
            continue
        if stability_about(at, u, other).verdict is not Verdict.UNSTABLE:
            return True
    return False


def _are_parted(at: Matrices, u: np.ndarray, x: np.ndarray, other: np.ndarray) -> bool:
    return any(guard.has_pole_between(x, other, u) for guard in GuardedMatrices(at.system, at.point).guards)


@np.errstate(all="ignore")
def _root(at: Matrices, u: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """The steps are damped by the natural monotonicity test.

    See P. Deuflhard, "Newton Methods for Nonlinear Problems", Springer (2004), section 3.3.
    """
    size = 1e-6 * norm(x)  # the root may be zero
    with contextlib.suppress(SingularError):
        for steps in range(_NEWTON_STEPS):
            rates = at.rates(x, u)
            if not np.isfinite(rates).all():
                return None
            if steps and not rates.any():  # there may be no slope to factorise, as of a square root
                return x
            solver = at.factorize(0.0, u, x)
            damping = 1.0
            step = solver.solve(rates)
            if norm(step) <= _CONVERGED * max(norm(x), size):
                return x + step
            while not norm(solver.solve(at.rates(x + damping * step, u))) < (1 - damping / 4) * norm(step):
                damping = damping / 2
                if damping < _LEAST_DAMPING:
                    return None
            x = x + damping * step
    return None
