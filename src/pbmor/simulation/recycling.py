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
from pbmor.linalg.dissection import Dissection
from pbmor.linalg.growing_basis import GrowingBasis
from pbmor.linalg.interface import Solver
from pbmor.linalg.large import factor_bytes
from pbmor.linalg.lu import LU
from pbmor.linalg.solvers import roughly
from pbmor.memory import memory_limit
from pbmor.progress import Progress
from pbmor.simulation import radau
from pbmor.simulation.cases import Cases, Response
from pbmor.simulation.problem import BilinearProblem
from pbmor.system.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System

_CAPACITY = 120  # of the span. When it is full, it starts again from the present state
_SHIFT_OCTAVES = 6  # between the preconditioners' shifts, which lie from 1/16 to 4 times the step's own
_CONTRAST = 10  # beyond it, a sample gets preconditioners of its own
_PATIENCE = 8  # corrections in one step, after which the same holds
_MOST_CORRECTIONS = 30
_SOLVE_SHARE = 0.02  # of the tolerance; it leaves room for a preconditioner that underrates the correction
_ROUGH = 0.01
_DIRECTION_SHARE = 0.03
_KEPT_SHARE = 0.4  # of the memory, for preconditioners


class Recycler:
    """Its shared preconditioners do not depend on any sample, and so neither does one sample on another."""

    def __init__(self, system: System, dissection: Dissection) -> None:
        self.system = system
        self.terms = PencilTerms(system)
        self.centre = Matrices.at_centre(system)
        kept = max(1, int(_KEPT_SHARE * memory_limit() / factor_bytes(dissection, symmetric=False)))
        self.shared = functools.lru_cache(kept)(self.centre.factorize)
        self.kept = kept

    def simulate(self, cases: Cases, tolerance: float) -> Response:
        response = Response.blank(cases, self.system.outputs)
        progress = Progress("simulation")
        for row, point in enumerate(cases.points):
            progress(f"sample {row + 1} of {cases.size}")
            problem, one = _Spanned(self, point), slice(row, row + 1)
            result = radau.simulate(lambda _: problem, cases.take(one), tolerance, _Stepper)  # noqa: B023
            response.outputs[one], response.status[one] = result.outputs, result.status
        return response


class _Spanned:
    """The `Problem` of one sample, in the coordinates of its span. All passes share it."""

    def __init__(self, recycler: Recycler, point: Point) -> None:
        self.recycler = recycler
        self.at = at = Matrices(recycler.system, point)
        self.full = BilinearProblem(at)
        self.coupled = list(at.system.bilinear_inputs)
        self.basis = GrowingBasis([at.E, at.A, *(at.N[j] for j in self.coupled)], _CAPACITY)
        self.outputs = self.full.outputs
        self.fastest_rate = self.full.fastest_rate
        self.own: dict[float, Solver] = {}
        self.extend(at.B + np.ones(at.B.shape))  # never empty

    @property
    def start(self) -> np.ndarray:
        return np.zeros(self.basis.size)

    def extend(self, X: np.ndarray) -> int:
        added = self.basis.add(X, share=_DIRECTION_SHARE)
        self.B, self.C = self.basis.Q.T @ self.at.B, self.at.C @ self.basis.Q
        return added

    def jacobians(self, u: np.ndarray) -> np.ndarray:
        """Shape (moments, size, size)."""
        return self.basis.projected[1] + np.tensordot(u[:, self.coupled], self.basis.projected[2:], axes=1)

    def mass(self, X: np.ndarray) -> np.ndarray:
        return X @ self.basis.projected[0].T

    def rates(self, X: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.einsum("kij,kj->ki", self.jacobians(u), X) + u @ self.B.T

    def factorize(self, s: complex, x: np.ndarray, u: np.ndarray) -> Solver:
        return LU(s * self.basis.projected[0] - self.jacobians(u[None])[0])

    def observe(self, X: np.ndarray) -> np.ndarray:
        return X @ self.C.T

    def preconditioner(self, rate: float, u: np.ndarray, *, renew: bool) -> Solver:
        shift = 2.0 ** (_SHIFT_OCTAVES * math.floor(math.log2(4 * rate) / _SHIFT_OCTAVES))
        recycler, terms = self.recycler, self.recycler.terms
        if not renew and shift not in self.own:
            shared = terms.weights(shift, recycler.centre.point, 0 * u)
            if terms.contrast(terms.weights(shift, self.at.point, u), shared) <= _CONTRAST:
                return recycler.shared(shift)
        if renew or shift not in self.own:
            self.own.pop(shift, None)
            if len(self.own) >= recycler.kept:
                del self.own[next(iter(self.own))]
            self.own[shift] = self.at.factorize(rate if renew else shift, u)
        return self.own[shift]


class _Stepper(radau.Stepper):
    problem: _Spanned

    def try_step(self, u: np.ndarray, h: float) -> tuple[np.ndarray, float]:
        problem, rate = self.problem, radau.REAL_RATE / h
        with contextlib.suppress(SingularError, np.linalg.LinAlgError):
            for corrections in range(_MOST_CORRECTIONS):
                Z = self._collocate_in_span(u[1:], h)
                solver = problem.preconditioner(rate, u[2], renew=corrections == _PATIENCE)
                change = roughly(solver, self._full_residual(Z, u[1:], h))
                size = max(self.peak, float(norm(self.x + Z[-1])))
                is_solved = norm(change) <= max(_SOLVE_SHARE * self.tolerance, 1e-14) * size
                # A rough solution is enough to tell that the step is far too long.
                if is_solved or norm(change) < _ROUGH * size:
                    ratio = self.error_ratio(Z, u, h, problem.factorize(rate, self.x, u[0]))
                    if is_solved or (ratio - 1) * self.tolerance * size > 3 * norm(change):
                        return Z, ratio
                if not self._widen(change):
                    break
        return self.x, radau.RATIO_THAT_HALVES

    def _collocate_in_span(self, u: np.ndarray, h: float) -> np.ndarray:
        size = len(self.x)
        K = np.multiply.outer(radau.DIFFERENTIATE / h, self.problem.basis.projected[0]).transpose(0, 2, 1, 3).copy()
        for stage, jacobian in enumerate(self.problem.jacobians(u)):
            K[stage, :, stage] -= jacobian
        rates = self.problem.rates(np.broadcast_to(self.x, (3, size)), u)
        return np.linalg.solve(K.reshape(3 * size, -1), rates.ravel()).reshape(3, size)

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
        self.x = np.pad(self.x, (0, added))
        return added > 0
