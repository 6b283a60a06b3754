"""The state in which a system rests under constant inputs.

Systems are prepared for analysis here, and u holds their dependent inputs too.
"""

import contextlib

import numpy as np
from numpy.linalg import norm

from pbmor.analysis.stability.verdict import Stability, Verdict, stability_of
from pbmor.errors import PbmorError, SingularError
from pbmor.forms.prepare import Purpose
from pbmor.inputs.forcing import Forcing
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import described, driven_points, resting_input
from pbmor.system.system import System

_BALANCED = 1e-9  # of its summands: a net source that is rounding
_NEWTON_STEPS = 120  # it converges only linearly to a root without slope, as of a cube
_LEAST_DAMPING = 1e-4
_NUDGE = 1e-3  # relative to the state
_CONVERGED = 1e-10  # relative to the state
_DISTINCT = 1e-6  # relative to the state
_HORIZONS = (3, 30, 300)  # in time constants, for which a model is simulated where Newton's method fails
_ROUGH = 1e-4  # the tolerance of that simulation
_QUICK_ORDER = 400  # up to it, a simulation serves to seek a second root too
_OTHER_STARTS = (-3, 10)  # multiples of the way from x0 to the steady state, from which a second one is sought


def steady_state(at: Matrices, u: np.ndarray) -> np.ndarray:
    """Return the state at which all rates vanish. Raise an error if there is none, or more than one.

    Of a nonlinear system, only stable ones count, and no search can rule out a second.
    """
    return _of_nonlinear(at, u) if at.system.is_nonlinear else _of_bilinear(at, u)


def stability_about(at: Matrices, u: np.ndarray, x: np.ndarray) -> Stability:
    """Return the stability of the linearisation about that state."""
    if not at.system.is_nonlinear:
        return stability_of(at.system, at.point, u)
    return stability_of(_homogeneous(at, u, x), np.empty(0))


def require_steady_states(system: System) -> None:
    """Raise an error if a bilinear system has a pole at zero at a generic point, whatever its inputs are."""
    at = Matrices(system, system.parameters.generic_point())
    driven = driven_points(system, at.point[None], system.input_range) if system.input_range is not None else []
    if all(SlowPoles(at, u, has_chains=False).zeros for u in (resting_input(system), *(u for _, u in driven[:2]))):
        raise PbmorError(
            "steady_state=True needs one steady state, but the model has a pole at zero: it has none, or several"
        )


def _of_bilinear(at: Matrices, u: np.ndarray) -> np.ndarray:
    slow = SlowPoles(at, u, has_chains=False)
    source = at.B @ u + at.f
    if not slow.zeros:
        return slow.solver.solve(source)
    where = described(at.system, at.point, u)
    if (np.abs(slow.left.T @ source) > _BALANCED * np.abs(slow.left.T) @ (np.abs(at.B) @ np.abs(u) + abs(at.f))).any():
        raise PbmorError(f"there is no steady state ({where}): the model has a pole at zero, and drifts for ever")
    raise PbmorError(f"there are several steady states ({where}): with its pole at zero, the model keeps its start")


def _of_nonlinear(at: Matrices, u: np.ndarray) -> np.ndarray:
    x = _reached_from(at, u, at.x0, _HORIZONS)
    way = x - at.x0 if (x != at.x0).any() else 1 + np.abs(x)
    for start in (-x, *(at.x0 + factor * way for factor in _OTHER_STARTS)):
        try:
            other = _reached_from(at, u, start, _HORIZONS[:1] if at.system.order <= _QUICK_ORDER else ())
        except PbmorError:
            continue
        if norm(other - x) > _DISTINCT * (norm(x) + norm(way)):
            where = described(at.system, at.point, u)
            raise PbmorError(f"there are several steady states ({where}): simulate, to see which one is reached")
    return x


def _reached_from(at: Matrices, u: np.ndarray, start: np.ndarray, horizons: tuple[float, ...]) -> np.ndarray:
    """Return a stable root. If Newton's method finds none from the start, follow the model until it does."""
    x = _stable_root(at, u, start)
    if x is not None:
        return x
    system = at.system
    where = described(at.system, at.point, u)
    rate = None
    is_moving = True
    with contextlib.suppress(PbmorError):
        rate = horizons and SlowPoles(Matrices.at_centre(_homogeneous(at, u, at.x0)), has_chains=False).slowest_rate
    for horizon in np.multiply(horizons, 1 / rate if rate else system.longest_time or 1.0):
        forcing = Forcing.of_levels(np.array([horizon / 2, horizon]), np.array([0, horizon]), u[None])
        simulator = GeneralSimulator(system.replaced(x0=start), Purpose.STATES)
        before, last = simulator(Runs.under(forcing, at.point[None]), _ROUGH).outputs[0]
        if np.isnan(last).any():
            cause = simulator.left_domain(forcing, at.point) or "the model runs away"
            raise PbmorError(f"there is no steady state ({where}): {cause}")
        for near in (last, last + _NUDGE * (1 + np.abs(last))):  # natural convection has no slope at its root
            x = _stable_root(at, u, near)
            if x is not None:
                return x
        is_moving = bool(norm(last - before) > 10 * _ROUGH * norm(last - start))
    if is_moving:
        raise PbmorError(f"no steady state was found ({where}): the model drifts or oscillates")
    raise PbmorError(f"there are several steady states ({where}), or an unstable one: simulate, to see where it ends")


@np.errstate(all="ignore")
def _stable_root(at: Matrices, u: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """Newton's method, damped by the natural monotonicity test. It gives None if it fails, or the root is unstable.

    See P. Deuflhard, "Newton Methods for Nonlinear Problems", Springer (2004), section 3.3.
    """
    size = 1e-6 * norm(x)  # the root may be zero
    with contextlib.suppress(SingularError):
        for steps in range(_NEWTON_STEPS):
            rates = at.rates(x, u)
            if not np.isfinite(rates).all():
                return None
            if steps and not rates.any():  # there may be no slope to factorise, as of a square root
                return None if stability_about(at, u, x).verdict is Verdict.UNSTABLE else x
            solver = at.factorize(0.0, u, x)
            damping = 1.0
            step = solver.solve(rates)
            if norm(step) <= _CONVERGED * max(norm(x), size):
                return None if stability_about(at, u, x + step).verdict is Verdict.UNSTABLE else x + step
            while not norm(solver.solve(at.rates(x + damping * step, u))) < (1 - damping / 4) * norm(step):
                damping = damping / 2
                if damping < _LEAST_DAMPING:
                    return None
            x = x + damping * step
    return None


def _homogeneous(at: Matrices, u: np.ndarray, x: np.ndarray) -> System:
    return System.of(E=at.E, A=at.frozen(u, x), B=np.ones(len(x)), C=np.ones(len(x)))
