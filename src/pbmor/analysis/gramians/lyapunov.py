"""Factors Z with Z Z' = P for  A P E' + E P A' + F F' = 0,  or for the transposed equation.

Low-rank ADI: J.-R. Li and J. White, SIAM J. Matrix Anal. Appl. 24 (2002).
"""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import Matrix, dense, spread
from pbmor.linalg.krylov import arnoldi
from pbmor.linalg.square_root import gramian_factor
from pbmor.linalg.subspace import Factor, span
from pbmor.spectrum.poles import known_poles, rightmost
from pbmor.spectrum.rates import STIFF, mass_roots, rate_ladder, state_rates
from pbmor.system.evaluation.matrices import Matrices

DENSE_LIMIT = 500
_MAX_ADI_STEPS = 2000
_SHIFT_COUNT = 16  # each keeps a factorisation
_MOST_STIFF_SHIFTS = 150
_STIFF_DAMPING = 0.03  # that one sweep over the shifts aims at for every pole
_SLOW_SWEEP = 0.3  # a sweep that leaves more of the residual has missed some poles


class Lyapunov:
    """Bartels-Stewart up to DENSE_LIMIT states, low-rank ADI beyond. Decompositions serve all right-hand sides.

    A stiff system takes ADI at any size, since a Schur form would lose its slow poles in the rounding of the fast.
    """

    def __init__(self, at: Matrices) -> None:
        self.at = at
        self.mass = at.factorize_mass()
        self.weights = mass_roots(at)
        self.poles = known_poles(at)
        pole = rightmost(self.poles)
        if pole.real >= 0:
            verdict = "unstable" if pole.real else "not asymptotically stable"
            raise PbmorError(
                f"the model is {verdict} ({at.describe()}), with a pole at {pole:.4g}: it has no Gramians"
                + (" there; choose other samples, or" if at.system.parameters else ";")
                + " reduce it by a method that needs none, such as the default"
            )
        self.rates = np.r_[np.abs(self.poles), state_rates(at)]
        self.is_stiff = spread(self.rates) > STIFF

    def solve(self, F: np.ndarray, transposed: bool, accuracy: float) -> np.ndarray:
        """`accuracy` is relative, and in terms of P."""
        if not F.any():
            return F[:, :0]
        if self.at.system.order <= DENSE_LIMIT and not self.is_stiff:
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
        weights = self.weights[:, None]
        Z = Factor(self.weights, np.sqrt(accuracy))
        residual = F
        goal = np.sqrt(accuracy) * la.norm(F / weights)
        fixed = self._shifts
        aimed = list[complex]()
        total = 0.0  # the squared norm of Z
        steps = 0
        while steps < _MAX_ADI_STEPS:
            residual_before = la.norm(residual / weights)
            total_before = total
            latest: list[np.ndarray] = []
            for s in [*fixed, *aimed] if self.is_stiff else aimed or fixed:
                solver = self.at.resolvent(s) if s in fixed else self.at.factorize(s)
                X, residual = _adi_step(solver.solve(residual, transposed), residual, E, s)
                Z.add(X)
                total += la.norm(weights * X) ** 2
                latest = [*latest[-5:], X[:, :4]]
                steps += 1
                if not self.is_stiff and la.norm(residual / weights) <= goal:
                    return Z.columns()
            # A residual far below the goal still adds much where the poles are slow. Only a whole sweep tells.
            if la.norm(residual / weights) <= goal and total - total_before <= max(accuracy, 1e-14) * total:
                return Z.columns()
            if la.norm(residual / weights) > _SLOW_SWEEP * residual_before:
                Q = span(np.hstack(latest))
                aimed = _as_shifts(la.eigvals(Q.T @ (self.at.A @ Q), Q.T @ (self.at.E @ Q)))
        raise PbmorError(f"the Lyapunov solver did not converge in {_MAX_ADI_STEPS} ADI steps ({self.at.describe()})")

    @cached_property
    def _shifts(self) -> list[complex]:
        """Greedily, the estimate of a pole that the shifts so far damp least."""
        candidates = self._pole_estimates()
        damping = np.ones(len(candidates))
        shifts = list[complex]()
        while len(shifts) < _SHIFT_COUNT or (
            self.is_stiff and len(shifts) < _MOST_STIFF_SHIFTS and damping.max() > _STIFF_DAMPING
        ):
            s = complex(candidates[damping.argmax()])
            shifts.append(s)
            for root in {s, s.conjugate()}:
                damping *= np.abs((candidates - root) / (candidates + root))
        return sorted(shifts, key=abs, reverse=True)

    def _pole_estimates(self) -> np.ndarray:
        """Mirrored into the right half-plane."""
        at = self.at
        if self.is_stiff:
            ladder = rate_ladder(self.rates[self.rates > 0].min(), np.r_[self.rates, 3 * self.rates], step=1.3)
            has_all_poles = len(self.poles) == at.system.order
            return np.r_[_as_shifts(self.poles), [] if has_all_poles else ladder]
        inverse = at.factorize(0.0)
        start = np.random.default_rng(0).standard_normal(at.system.order)
        fast = arnoldi(lambda x: self.mass.solve(at.A @ x), start, 30)[0]
        slow = -1 / arnoldi(lambda x: inverse.solve(at.E @ x), start, 20)[0]
        ritz = np.array(_as_shifts(np.r_[fast, slow]))
        return np.r_[ritz, np.geomspace(np.abs(ritz).min(), np.abs(ritz).max(), 100)]


def _adi_step(X: np.ndarray, residual: np.ndarray, E: Matrix, s: complex) -> tuple[np.ndarray, np.ndarray]:
    """New columns of the factor and the new residual, from X = (sE - A)^-1 residual."""
    if not s.imag:
        return np.sqrt(2 * s.real) * X, residual - 2 * s.real * (E @ X)
    ratio = s.real / s.imag  # the conjugate step too, in real arithmetic
    parts = [X.real + ratio * X.imag, np.hypot(ratio, 1) * X.imag]
    return 2 * np.sqrt(s.real) * np.hstack(parts), residual - 4 * s.real * (E @ parts[0])


def _as_shifts(poles: np.ndarray) -> list[complex]:
    usable = poles[np.isfinite(poles) & (poles.imag >= 0) & (poles.real != 0)]
    return [complex(abs(pole.real), pole.imag if pole.imag > 1e-3 * abs(pole) else 0) for pole in usable]
