"""Radau IIA for models whose factorisations are costly: a few of them serve every step, input and sample.

Each step's equations are those of the full model, and are solved iteratively: in the span of all corrections so far,
by a small dense solve. Then the full residual is formed and preconditioned. If that correction matters, it joins the
span, and the step is solved again. So no step is accepted until it satisfies the full model to the tolerance.
"""

import contextlib
import functools
import math

import numpy as np
from numpy.linalg import norm

from pbmor.errors import SingularError
from pbmor.linalg.growing_basis import GrowingBasis
from pbmor.linalg.interface import Solver
from pbmor.linalg.lu import LU
from pbmor.linalg.solvers import roughly
from pbmor.simulation.guards.values import GuardedMatrices
from pbmor.simulation.integrators import radau
from pbmor.simulation.problem import BilinearProblem, observed_size
from pbmor.simulation.runs import Response, Runs, Status
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.evaluation.pencil import PencilTerms
from pbmor.system.evaluation.solver_cache import SolverCache
from pbmor.system.linear_part import linear_part
from pbmor.system.parameters import Point
from pbmor.system.system import System
from pbmor.threads import one_blas_thread

_CAPACITY = 120  # of the span. When it is full, it starts again from the present state
_SHIFT_OCTAVES = 6  # between the preconditioners' shifts, which lie from 1/16 to 4 times the step's own
_MOST_KEPT = 64  # preconditioners
_CONTRAST = 10  # beyond it, a sample gets preconditioners of its own
_PATIENCE = 8  # corrections in one step, after which the same holds
_MOST_CORRECTIONS = 30
_SOLVE_SHARE = 0.05  # of the tolerance; it leaves room for a preconditioner that underrates the correction
_FLOOR = 0.5  # higher than elsewhere, since following the first instants closely takes most of the span
_ROUGH = 0.01
_DIRECTION_SHARE = 0.03


class Recycler:
    """Its shared preconditioners do not depend on any sample, and so neither does one sample on another."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.terms = PencilTerms(linear_part(system))
        self.centre = Matrices.at_centre(linear_part(system))
        self._shared: SolverCache[float] = SolverCache(system, _MOST_KEPT)

    def shared(self, shift: float) -> Solver:
        """Return the preconditioner at the centre of the ranges."""
        return self._shared.get(shift, functools.partial(self.centre.factorize, shift))

    def simulate(self, runs: Runs, tolerance: float) -> Response:
        response = Response.blank(runs, observed_size(self.system))
        for row, point in enumerate(runs.points):
            problem = _Spanned(self, point)
            one = slice(row, row + 1)
            label = f"sample {row + 1} of {runs.size}"
            with one_blas_thread():  # most products are small, and idle threads get in their way
                result = radau.simulate(lambda _: problem, runs.take(one), tolerance, _Stepper, label)  # noqa: B023
            response.outputs[one] = result.outputs
            response.status[one] = result.status
        response.status[response.status == Status.STALLED] = Status.DECLINED  # direct solves may still get through
        return response

    def stepper(self, point: Point, horizon: float, tolerance: float) -> radau.Stepper:
        """Return a single pass at that local tolerance, for the caller to advance."""
        return _Stepper(_Spanned(self, point), horizon, tolerance, earlier_peak=0.0, level=1)


class _Spanned:
    """The `Problem` of one sample, in the coordinates of its span. All passes share it."""

    def __init__(self, recycler: Recycler, point: Point) -> None:
        self.recycler = recycler
        self.at = at = GuardedMatrices(recycler.system, point)
        self.full = BilinearProblem(at)
        self.coupled = list(at.system.bilinear_inputs)
        self.basis = GrowingBasis([at.E, at.A, *(at.N[j] for j in self.coupled)], at.system.order, _CAPACITY)
        self.outputs = self.full.outputs
        self.fastest_rate = self.full.fastest_rate
        self.rounding = self.full.rounding
        self.guards = self.full.guards
        self.own: SolverCache[float] = SolverCache(recycler.system, _MOST_KEPT)
        self._near: dict[tuple[float, ...], bool] = {}
        self._latest_slopes: tuple[np.ndarray | None, np.ndarray | float] = None, 0.0
        self.extend(at.B + np.ones(at.B.shape))  # never empty

    @property
    def start(self) -> np.ndarray:
        return np.zeros(self.basis.size)

    def extend(self, X: np.ndarray) -> int:
        added = self.basis.add(X, share=_DIRECTION_SHARE)
        self.B = self.basis.Q.T @ self.at.B
        self.C = self.full.observer @ self.basis.Q
        return added

    def mass(self, X: np.ndarray) -> np.ndarray:
        return X @ self.basis.projected[0].T

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        products = self.basis.projected[1:] @ X.T  # (A and each N, size, moments)
        total = (products[0] + (products[1:] * u.T[self.coupled, None]).sum(axis=0)).T + u @ self.B.T
        if self.at.laws:
            states = self.system_states(X)
            total += np.sum([law.rates(states, u) for law in self.at.laws], axis=0) @ self.basis.Q
        return total

    def factorize(self, s: complex, x: np.ndarray, u: np.ndarray) -> Solver:
        try:
            return LU(np.tensordot(np.r_[s, -1, -u[self.coupled]], self.basis.projected, axes=1) - self._slopes(x, u))
        except np.linalg.LinAlgError:
            raise SingularError("the projected pencil is singular") from None

    def _slopes(self, x: np.ndarray, u: np.ndarray) -> np.ndarray | float:
        """Return the laws' Jacobian in the span. A step asks for it twice in a row."""
        if self.at.laws and self._latest_slopes[0] is not x:
            Q = self.basis.Q
            self._latest_slopes = x, Q.T @ (self.at.law_jacobian(Q @ x, u) @ Q)
        return self._latest_slopes[1]

    def observe(self, X: np.ndarray) -> np.ndarray:
        return X @ self.C.T

    def system_states(self, X: np.ndarray) -> np.ndarray:
        return X @ self.basis.Q.T

    def preconditioner(self, rate: float, x: np.ndarray, u: np.ndarray, *, renew: bool) -> Solver:
        shift = 2.0 ** (_SHIFT_OCTAVES * math.floor(math.log2(4 * rate) / _SHIFT_OCTAVES))
        if renew:
            return self.own.renew(shift, lambda: self.at.factorize(rate, u, self.basis.Q @ x))
        if shift not in self.own.solvers and self._is_near_shared(shift, u):
            return self.recycler.shared(shift)
        return self.own.get(shift, lambda: self.at.factorize(shift, u, self.basis.Q @ x))

    def _is_near_shared(self, shift: float, u: np.ndarray) -> bool:
        key = (shift, *np.frexp(u[self.coupled])[1])  # the inputs' sizes, to a factor of two
        if key not in self._near:
            terms = self.recycler.terms
            centre = self.recycler.centre.point
            contrast = terms.contrast(terms.weights(shift, self.at.point, u), terms.weights(shift, centre, 0 * u))
            self._near[key] = contrast <= _CONTRAST
        return self._near[key]


class _Stepper(radau.Stepper):
    problem: _Spanned
    floor = _FLOOR

    def try_step(self, u: np.ndarray, h: float) -> tuple[np.ndarray, float]:
        problem = self.problem
        rate = radau.REAL_RATE / h
        with contextlib.suppress(SingularError, np.linalg.LinAlgError):
            for corrections in range(_MOST_CORRECTIONS):
                peak = self.peak
                Z, ratio = super().try_step(u, h)
                # To reject a step is safe, and needs no full solve.
                if Z is self.x or (ratio > 1 and peak and not corrections):
                    self.peak = peak or self.peak
                    return Z, ratio
                solver = problem.preconditioner(rate, self.x, u[2], renew=corrections == _PATIENCE)
                change = roughly(solver, self._full_residual(Z, u[1:], h))
                size = max(peak, float(norm(self.x + Z[-1])))
                if norm(change) <= max(_SOLVE_SHARE * self.tolerance, 1e-14) * size:
                    return Z, ratio
                # A rough solution is enough to tell that the step is far too long.
                if norm(change) < _ROUGH * size and (ratio - 1) * self.tolerance * size > 3 * norm(change):
                    return Z, ratio
                self.peak = peak
                if not self._widen(change):
                    break
        return self.x, radau.RATIO_THAT_HALVES

    def _full_residual(self, Z: np.ndarray, u: np.ndarray, h: float) -> np.ndarray:
        """Shape (order, stages)."""
        full = self.problem.full
        states, slopes = np.split(np.vstack([self.x + Z, radau.DIFFERENTIATE @ Z / h]) @ self.problem.basis.Q.T, 2)
        return (full.rates(states, u) - full.mass(slopes)).T

    def _widen(self, change: np.ndarray) -> bool:
        """False if the correction lies in the span already."""
        problem = self.problem
        if not np.isfinite(change).all():
            raise np.linalg.LinAlgError
        if problem.basis.room < change.shape[1]:
            state = problem.basis.Q @ self.x
            problem.basis.clear()
            problem.extend(state[:, None])
            self.x = problem.basis.Q.T @ state
        added = problem.extend(change)
        self.solvers.clear()
        self.x = np.pad(self.x, (0, added))
        return added > 0
