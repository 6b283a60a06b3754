"""Factors Z with Z Z' = P for  A P E' + E P A' + F F' = 0,  or for the transposed equation.

Low-rank ADI: J.-R. Li and J. White, SIAM J. Matrix Anal. Appl. 24 (2002).
"""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from pbmor.analysis.poles import rightmost_pole
from pbmor.errors import PbmorError
from pbmor.linalg.arrays import dense
from pbmor.linalg.krylov import arnoldi
from pbmor.linalg.square_root import gramian_factor
from pbmor.linalg.subspace import Factor, span
from pbmor.system.matrices import Matrices

DENSE_LIMIT = 500
_MAX_ADI_STEPS = 1000
_SHIFT_COUNT = 16


class Lyapunov:
    """Bartels-Stewart up to DENSE_LIMIT states, low-rank ADI beyond. Decompositions serve all right-hand sides."""

    def __init__(self, at: Matrices) -> None:
        self.at, self.mass = at, at.factorize_mass()
        if (pole := rightmost_pole(at)).real >= 0:
            verdict = "unstable" if pole.real else "not asymptotically stable"
            raise PbmorError(
                f"the model is {verdict} ({at.describe()}), with a pole at {pole:.4g}: it has no Gramians"
                + (" there; choose other samples" if at.system.parameters else "")
            )

    def solve(self, F: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        """`accuracy` is relative, and in terms of P."""
        if not F.any():
            return F[:, :0]
        if self.at.system.order <= DENSE_LIMIT:
            return self._bartels_stewart(F, transposed)
        return self._adi(F, transposed, accuracy)

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        return la.schur(self.mass.solve(dense(self.at.A)))

    def _bartels_stewart(self, F: np.ndarray, transposed: bool) -> np.ndarray:
        T, U = self._schur
        G = U.T @ (F if transposed else self.mass.solve(F))
        X, scale, perturbed = la.lapack.dtrsyl(T, T, -G @ G.T, *("TN" if transposed else "NT"))
        if perturbed:
            raise PbmorError(f"a pole is too close to the imaginary axis to compute Gramians ({self.at.describe()})")
        Z = U @ gramian_factor(X / scale)
        return self.mass.solve(Z, transposed=True) if transposed else Z

    def _adi(self, F: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        E = self.at.E.T if transposed else self.at.E
        Z, residual, goal = Factor(len(F), np.sqrt(accuracy)), F, np.sqrt(accuracy) * la.norm(F)
        shifts, steps = self._shifts, 0
        while steps < _MAX_ADI_STEPS:
            before = la.norm(residual)
            latest: list[np.ndarray] = []
            for s in shifts:
                solver = self.at.resolvent(s) if shifts is self._shifts else self.at.factorize(s)
                X = solver.solve(residual, transposed)
                if s.imag:  # the conjugate step too, in real arithmetic
                    ratio = s.real / s.imag
                    parts = [X.real + ratio * X.imag, np.hypot(ratio, 1) * X.imag]
                    residual = residual - 4 * s.real * (E @ parts[0])
                    X = 2 * np.sqrt(s.real) * np.hstack(parts)
                else:
                    residual = residual - 2 * s.real * (E @ X)
                    X = np.sqrt(2 * s.real) * X
                Z.add(X)
                latest, steps = [*latest[-5:], X[:, :4]], steps + 1
                if la.norm(residual) <= goal:
                    return Z.columns()
            if la.norm(residual) > 0.3 * before:  # the fixed shifts miss some poles: aim at what is left
                Q = span(np.hstack(latest))
                shifts = _as_shifts(la.eigvals(Q.T @ (self.at.A @ Q), Q.T @ (self.at.E @ Q)))
        raise PbmorError(f"the Lyapunov solver did not converge in {_MAX_ADI_STEPS} ADI steps ({self.at.describe()})")

    @cached_property
    def _shifts(self) -> list[complex]:
        """Greedily, the estimate of a pole that the shifts so far damp least."""
        at, inverse = self.at, self.at.factorize(0.0)
        start = np.random.default_rng(0).standard_normal(at.system.order)
        fast = arnoldi(lambda x: self.mass.solve(at.A @ x), start, 30)[0]
        slow = -1 / arnoldi(lambda x: inverse.solve(at.E @ x), start, 20)[0]
        ritz = np.array(_as_shifts(np.r_[fast, slow]))
        candidates = np.r_[ritz, np.geomspace(np.abs(ritz).min(), np.abs(ritz).max(), 100)]
        damping, shifts = np.ones(len(candidates)), []
        for _ in range(_SHIFT_COUNT):
            shifts.append(s := complex(candidates[damping.argmax()]))
            for root in {s, s.conjugate()}:
                damping *= np.abs((candidates - root) / (candidates + root))
        return sorted(shifts, key=abs, reverse=True)


def _as_shifts(poles: np.ndarray) -> list[complex]:
    usable = poles[np.isfinite(poles) & (poles.imag >= 0) & (poles.real != 0)]
    return [complex(abs(pole.real), pole.imag if pole.imag > 1e-3 * abs(pole) else 0) for pole in usable]
