"""How far the outputs of sampled systems are from those of a fit that was made without each."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from pbmor.errors import SingularError
from pbmor.linalg.interface import Solver
from pbmor.progress.tasks import doing
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_RATES = 4  # from the slowest to the fastest that matter, which the samples take in turn
_WIDEST = 1e4  # ratio of those, if no time scale tells it
_FAINT = 1e-2  # of the largest response to an input or of an output. A fainter one's error counts against that
_CORRECTIONS = 20
_CONVERGED = 1e-2  # of the error


def left_out_error(systems: Sequence[System], fits: Iterable[System]) -> tuple[float, int]:
    """Return the largest relative error of a transfer function, and the sample that has it.

    Each sample is judged at rest and at one real shift, which stands for the time 1 / shift in a step response.
    The samples take the shifts, and the corners of their own parameters, in turn.
    """
    first = systems[0]
    u = np.ones(first.inputs) if first.input_range is None else first.input_range.mean(axis=1)
    at_rest, *shifts = _shifts(Matrices(first, first.parameters.centre(), u=u), u)
    corners = itertools.cycle(first.parameters.corners_and_centre()[::-1])
    errors: list[float] = []
    for system, fit, shift, point in zip(systems, fits, itertools.cycle(shifts), corners):
        doing(f"leaving out sample {len(errors) + 1} of {len(systems)}")
        exact, fitted = (Matrices(one, point, u=u) for one in (system, fit))
        errors.append(max(_error(exact, fitted, s, u) for s in (at_rest, shift)))
    worst = int(np.argmax(errors))
    return errors[worst], worst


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


def _error(exact: Matrices, fitted: Matrices, s: float, u: np.ndarray) -> float:
    try:
        solver = exact.factorize(s, u)
    except SingularError:  # as a sample may be at a corner of its own parameters
        return 0.0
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


def _solved(fitted: Matrices, s: float, u: np.ndarray, nearby: Solver, start: np.ndarray) -> np.ndarray:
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
