"""How far the outputs of sampled systems are from those of a fit that was made without each."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from pbmor.errors import SingularError
from pbmor.linalg.interface import Solver
from pbmor.linalg.krylov import arnoldi
from pbmor.progress.tasks import doing
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_RATES = 4  # from the slowest to the fastest that matter, which the samples take in turn
_WIDEST = 1e4  # ratio of those, if no time scale tells it
_FAINT = 1e-2  # of the largest response to an input or of an output. A fainter one's error counts against that
_ARNOLDI_STEPS = 16
_FOUND = 1e-3  # residual of a Ritz value, relative to it
_LEAST_DAMPING = 1e-3  # of a resonance's shift. On the axis, an undamped one would show any error as infinite
_CORRECTIONS = 20
_CONVERGED = 1e-2  # of the error


def left_out_error(systems: Sequence[System], fits: Iterable[System]) -> tuple[float, int]:
    """Return the largest relative error of a transfer function, and the sample that has it.

    Each sample is judged at rest and at one real shift, which stands for the time 1 / shift in a step response.
    Those hardly see damping, so one of its slowest resonances follows, if it has any.
    The samples take the shifts, the resonances, and the corners of their own parameters, in turn.
    """
    first = systems[0]
    u = np.ones(first.inputs) if first.input_range is None else first.input_range.mean(axis=1)
    at_rest, *shifts = _shifts(Matrices(first, first.parameters.centre(), u=u), u)
    corners = itertools.cycle(first.parameters.corners_and_centre()[::-1])
    errors: list[float] = []
    for system, fit, shift, point in zip(systems, fits, itertools.cycle(shifts), corners):
        doing(f"leaving out sample {len(errors) + 1} of {len(systems)}")
        exact, fitted = (Matrices(one, point, u=u) for one in (system, fit))
        own = _errors_of_sample(exact, fitted, shift, at_rest, u, turn=len(errors))
        errors.append(float(np.max(own)))  # which keeps a NaN
    worst = int(np.argmax(errors))
    return errors[worst], worst


def _errors_of_sample(
    exact: Matrices, fitted: Matrices, shift: float, at_rest: float, u: np.ndarray, turn: int
) -> list[float]:
    """Return those at the shift, at rest, and at the resonance whose turn it is."""
    errors = [0.0]
    with contextlib.suppress(SingularError):  # as a sample may be at a corner of its own parameters
        errors.append(_error(exact, fitted, shift, u, exact.factorize(shift, u)))
        solver = exact.factorize(at_rest, u)
        errors.append(_error(exact, fitted, at_rest, u, solver))
        resonances = _resonances(exact, at_rest, solver)
        if resonances.size:
            s = resonances[turn % len(resonances)]
            errors.append(_error(exact, fitted, s, u, exact.factorize(s, u)))
    return errors


def _shifts(at: Matrices, u: np.ndarray) -> list[float]:
    """A model with a pole at zero has no rest, so its slowest other rate stands for that."""
    frozen = System.of(E=at.E, A=at.frozen(u), B=np.ones(at.system.order), C=np.ones(at.system.order))
    slow = SlowPoles(Matrices.at_centre(frozen), has_chains=False)
    slowest = slow.slowest_rate or 1 / (at.system.longest_time or 1.0)
    scale = at.system.time_scale
    fastest = (
        1 / scale[0] if isinstance(scale, tuple) else min(_WIDEST * slowest, Matrices.at_centre(frozen).fastest_rate)
    )
    return [slowest if slow.zeros else 0.0, *np.geomspace(slowest, max(fastest, slowest), _RATES).tolist()]


def _resonances(at: Matrices, s: float, solver: Solver) -> np.ndarray:
    """Return shifts beside the slowest poles that swing more than they decay, given the factors at the shift s."""
    start = solver.solve(_sources(at)).sum(axis=1)
    if not start.any():
        return np.empty(0)
    values, residuals = arnoldi(lambda x: solver.solve(at.E @ x), start, min(_ARNOLDI_STEPS, len(start)))
    poles = s - 1 / values[residuals < _FOUND * np.abs(values)]
    return (_LEAST_DAMPING + 1j) * np.sort(poles.imag[poles.imag > np.abs(poles.real)])


def _error(exact: Matrices, fitted: Matrices, s: complex, u: np.ndarray, solver: Solver) -> float:
    X = solver.solve(_sources(exact))
    expected = exact.C @ X + _feedthrough(exact)
    sizes = np.abs(expected)
    floors = _FAINT * np.outer(sizes.max(axis=1), (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)).max(axis=0))
    found = fitted.C @ _solved(fitted, s, u, solver, X) + _feedthrough(fitted)
    return float((np.abs(found - expected) / (np.maximum(sizes, floors) + 1e-300)).max())


def _sources(at: Matrices) -> np.ndarray:
    """f and the start drive the state as two further inputs do."""
    return np.column_stack([at.B, at.f, at.E @ at.x0])


def _feedthrough(at: Matrices) -> np.ndarray:
    return np.pad(at.D, ((0, 0), (0, 2)))


def _solved(fitted: Matrices, s: complex, u: np.ndarray, nearby: Solver, start: np.ndarray) -> np.ndarray:
    """Correct the sample's own solution with its factors, which spares a factorisation unless the fit is far off."""
    K = s * fitted.E - fitted.frozen(u)
    X = start
    for _ in range(_CORRECTIONS):
        change = nearby.solve(_sources(fitted) - K @ X)
        X = X + change
        if (
            np.linalg.norm(change, axis=0)
            <= _CONVERGED * np.linalg.norm(X - start, axis=0) + 1e-12 * np.linalg.norm(X, axis=0)
        ).all():
            return X
    try:
        return fitted.factorize(s, u).solve(_sources(fitted))
    except SingularError:
        return np.full(X.shape, np.inf)
