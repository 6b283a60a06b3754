"""Tangential IRKA: shifts and directions that are locally H2-optimal for the linear part.

S. Gugercin, A. C. Antoulas and C. Beattie, SIAM J. Matrix Anal. Appl. 30 (2008).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from pbmor.analysis.stability.verdict import instability
from pbmor.errors import PbmorError, SingularError, warn
from pbmor.linalg.subspace import new_directions, span
from pbmor.progress.tasks import stage
from pbmor.reduction.history import record
from pbmor.spectrum.rates import bulk_rate
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import about_resting_input
from pbmor.system.system import System

SURROGATE_ORDER = 2000  # above it, factorisations cost more than the surrogates do
_MAX_SURROGATES = 25


class Irka(NamedTuple):
    shifts: np.ndarray
    right: np.ndarray  # (shifts, inputs), rows of unit length
    left: np.ndarray  # (shifts, outputs)
    iterations: int = 0
    converged: bool = False


def irka(at: Matrices, order: int, *, tolerance: float = 1e-8, max_iterations: int = 200) -> Irka:
    """Interpolate at the mirrored poles of the last interpolant until they move by less than the tolerance.

    Returns fewer shifts than asked for if the linear part has no more reachable and observable states.
    """
    if at.system.expanded_from is not None:
        at = Matrices(at.system.expanded_from.linear, at.point)
    else:
        at = Matrices(about_resting_input(at.system), at.point)
    where = at.describe()
    slow = SlowPoles(at)
    if slow.zeros == at.system.order:  # any shifts will do, since the bases get all of those poles
        return first_guess(at, min(order, slow.zeros))._replace(converged=True)
    at = _without_poles_at_zero(at, slow) if slow.zeros else at
    iterate = _iterate_on_surrogates if at.system.order > SURROGATE_ORDER else _iterate
    try:
        current, change = iterate(at, first_guess(at, min(order, at.system.order)), tolerance, max_iterations)
    except SingularError:
        problem = instability(at)
        if problem:
            raise PbmorError(
                f"IRKA's shifts run into a pole, because the model is {problem}. Give shifts, or use the method 'auto'"
            ) from None
        raise
    if not current.converged:
        warn(f"IRKA did not converge in {current.iterations} iterations ({where}): shifts still move by {change:.1e}")
    ascending = np.lexsort((current.shifts.imag, current.shifts.real))

    def tidied(array: np.ndarray) -> np.ndarray:
        return (array if current.shifts.imag.any() else array.real)[ascending]

    return current._replace(shifts=tidied(current.shifts), right=tidied(current.right), left=tidied(current.left))


def _iterate(at: Matrices, current: Irka, tolerance: float, max_iterations: int) -> tuple[Irka, float]:
    for iteration in range(1, max_iterations + 1):
        V, W = tangential_bases(at, current)
        poles, left, right = la.eig(W.T @ (at.A @ V), W.T @ (at.E @ V), left=True)
        if not np.isfinite(poles).all():
            raise PbmorError(f"IRKA broke down ({at.describe()}): W'EV is singular; give shifts, or other samples")
        shifts = mirrored(poles)
        change = shift_change(current.shifts, shifts)
        record("shift_change", change)
        b = left.conj().T @ (W.T @ at.B)
        c = (at.C @ V @ right).T
        current = Irka(
            shifts, right=_unit_rows(b), left=_unit_rows(c), iterations=iteration, converged=change < tolerance
        )
        if current.converged:
            break
    return current, change


def _iterate_on_surrogates(at: Matrices, current: Irka, tolerance: float, max_iterations: int) -> tuple[Irka, float]:
    """Iterate on a small model that interpolates at all shifts so far. It has the same fixed points, once it is
    exact at them, and the large matrices are factorised a few times instead of dozens."""
    Q = np.empty((at.system.order, 0))
    for iteration in range(1, min(max_iterations, _MAX_SURROGATES) + 1):
        stage(f"IRKA, iteration {iteration} ({at.describe()})")
        Q = np.hstack([Q, new_directions(Q, np.hstack(tangential_bases(at, current)), 1e-10)])
        small = System.of(E=Q.T @ (at.E @ Q), A=Q.T @ (at.A @ Q), B=Q.T @ at.B, C=at.C @ Q)
        try:
            found = _iterate(Matrices.at_centre(small), current, tolerance / 10, max_iterations)[0]
        except SingularError:  # Galerkin projection can break a model that is not dissipative
            return _iterate(at, current, tolerance, max_iterations)
        change = shift_change(current.shifts, found.shifts)
        current = found._replace(iterations=iteration, converged=found.converged and change < tolerance)
        if current.converged:
            break
    return current, change


def first_guess(at: Matrices, order: int) -> Irka:
    """Real shifts spread over the system's rates, with the dominant directions of H there."""
    fast = bulk_rate(at)
    shifts = np.geomspace(min(_slowest_excited_rate(at), fast / 10), fast, 2 * order + 1)[1::2]
    decompositions = [np.linalg.svd(at.C @ at.factorize(s).solve(at.B), full_matrices=False) for s in shifts]
    return Irka(shifts, np.array([d.Vh[0] for d in decompositions]), np.array([d.U[:, 0] for d in decompositions]))


def _slowest_excited_rate(at: Matrices) -> float:
    """The size of the slowest pole that the inputs excite, roughly, other than any at zero."""
    slow = SlowPoles(at)
    if slow.zeros or not at.B.any():
        return slow.slowest_rate or at.fastest_rate
    X = slow.solver.solve(at.B)
    for _ in range(3):
        X = slow.solver.solve(at.E @ (X / la.norm(X)))
    return 1 / float(la.norm(X)) if X.any() else at.fastest_rate


def _without_poles_at_zero(at: Matrices, slow: SlowPoles) -> Matrices:
    """Their H2 norm is infinite, so the iteration is shown only the rest: B and C lose their part in them."""
    mass = at.factorize_mass()
    B = at.E @ slow.deflated(mass.solve(at.B))
    C = (at.E.T @ slow.deflated(mass.solve(at.C.T, transposed=True), transposed=True)).T
    return Matrices.at_centre(System.of(E=at.E, A=at.A, B=B, C=C))


def tangential_bases(at: Matrices, data: Irka) -> tuple[np.ndarray, np.ndarray]:
    right = []
    left = []
    for s, b, c in zip(data.shifts, data.right, data.left, strict=True):
        if s.imag >= 0:  # the conjugate shift adds nothing to a real basis
            solver = at.factorize(s)
            right.append(solver.solve(at.B @ (b if s.imag else b.real)))
            left.append(solver.solve(at.C.T @ (c if s.imag else c.real), transposed=True))
    V = span(np.column_stack(right))
    W = span(np.column_stack(left))
    rank = min(V.shape[1], W.shape[1])
    if not rank:
        raise PbmorError(f"IRKA needs a linear part that is not zero ({at.describe()}); give shifts, or other samples")
    return V[:, :rank], W[:, :rank]


def mirrored(poles: np.ndarray) -> np.ndarray:
    """Mirror images in the right half-plane, whichever side the poles are on."""
    return np.abs(poles.real) - 1j * poles.imag


def shift_change(old: np.ndarray, new: np.ndarray) -> float:
    if len(old) != len(new):
        return np.inf
    distances = np.abs(np.subtract.outer(old, new)) / np.maximum(np.abs(new), 1e-300)
    return float(distances[linear_sum_assignment(distances)].max())


def _unit_rows(directions: np.ndarray) -> np.ndarray:
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
