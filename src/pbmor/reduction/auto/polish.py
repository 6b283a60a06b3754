"""Tilt a truncation's bases to lower the worst error over many trials, and to make or keep it stable.

The work is done inside a balanced model a few times larger than the target, which stands in for the full one.
With V = [I; X] and W = [I; Y], Levenberg-Marquardt moves X and Y down a high norm of the trials' frequency-domain
errors, plus a penalty on poles near the imaginary axis.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from pbmor.reduction.auto.guard import Guard, Place
from pbmor.reduction.auto.probes import BANDS, input_sizes, probes
from pbmor.reduction.projection import project
from pbmor.simulation.cases import Cases
from pbmor.system.affine import AffineMatrix
from pbmor.system.bilinear import BilinearSystem

POWER = 3  # of each trial's relative error
_LEGS, _STEPS_PER_LEG = 6, 3
_MOST_UNKNOWNS = 1000
_MARGIN, _PENALTY = 0.003, 300.0  # poles times the longest horizon are pushed to the left of -_MARGIN


def polished(
    parent: BilinearSystem, order: int, cases: Cases, guard: Guard, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Bases in the parent's coordinates, after each leg of the descent."""
    objective, damping = Objective(parent, order, cases, rng), 1.0
    x = np.zeros(objective.unknowns)
    for _ in range(_LEGS):
        objective.watch(guard.weakest_places(project(parent, *objective.bases(x)), 8))
        for _ in range(_STEPS_PER_LEG):
            value, (residuals, J) = objective.value(x), objective.linearised(x)
            curvature, slope = J.T @ J, J.T @ residuals
            scales = np.diag(objective.sensitivities + 1e-9 * objective.sensitivities.max() + 1e-300)
            while damping < 1e8:
                try:
                    moved = x - la.cho_solve(la.cho_factor(curvature + damping * scales), slope)
                    if objective.value(moved) < value:
                        x, damping = moved, damping / 5
                        break
                except la.LinAlgError:
                    pass
                damping *= 4
            else:
                return
        yield objective.bases(x)


class Objective:
    """K = sE - A - sum_j u_j N_j is held as sum_t theta_t M_t, with a row of theta for each probe."""

    def __init__(self, parent: BilinearSystem, order: int, cases: Cases, rng: np.random.Generator) -> None:
        self.parent, self.order = parent, order
        self.tilted = slice(order, min(parent.order, order + _MOST_UNKNOWNS // (2 * order)))
        self.unknowns = 2 * (self.tilted.stop - order) * order
        self.matrices = [parent.E, parent.A, *(parent.N[j] for j in parent.bilinear_inputs)]
        self.terms = np.array([term.matrix for matrix in self.matrices for term in matrix.terms])
        self.watched = np.empty((2, 0, len(self.terms)))

        forcings = [cases.forcings[which] for which in cases.which]
        self.horizon = max(forcing.times[-1] for forcing in forcings)
        s, u, weights = map(np.array, zip(*(probe for one in forcings for probe in probes(one, rng)), strict=True))
        points = np.repeat(cases.points, BANDS, axis=0)
        of_E, of_A = self._coefficients(points, u)
        self.theta = s[:, None] * of_E - of_A

        def at_probes(matrix: AffineMatrix) -> np.ndarray:
            theta = matrix.coefficients(parent.parameters.columns(points), len(points))
            return np.tensordot(theta, [term.matrix for term in matrix.terms], axes=1)

        B = at_probes(parent.B) * np.repeat([input_sizes(forcing) for forcing in forcings], BANDS, axis=0)[:, None, :]
        B, self.C = B[:, :, B.any(axis=(0, 1))], at_probes(parent.C)
        blocks = np.array_split(np.arange(len(s)), -(-len(s) // 64))
        H = self.C @ np.vstack([np.linalg.solve(np.tensordot(self.theta[k], self.terms, axes=1), B[k]) for k in blocks])
        # Scale B so that each trial's plain sum of squares is its squared relative error.
        sizes = _per_trial(np.sqrt(weights)[:, None, None] * H)
        scale = (np.sqrt(weights) / np.repeat(np.maximum(sizes, 1e-150), BANDS))[:, None, None]
        self.B, self.H, self.unit = scale * B, scale * H, 1.0
        self.unit = self.value(np.zeros(self.unknowns)) + 1e-300

    def watch(self, places: list[Place]) -> None:
        if places:
            self.watched = np.hstack([self.watched, self._coefficients(*map(np.array, zip(*places, strict=True)))])

    def bases(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        V, W = both = np.array([np.eye(self.parent.order, self.order)] * 2)
        both[:, self.tilted] = x.reshape(2, -1, self.order)
        return V, W

    def value(self, x: np.ndarray) -> float:
        """The errors' share starts at 1."""
        V, W = self.bases(x)
        gaps = self.C @ V @ np.linalg.solve(np.tensordot(self.theta, W.T @ self.terms @ V, 1), W.T @ self.B) - self.H
        excess = self._excess(self._poles(V, W)[0])
        return float((_per_trial(gaps) ** POWER).sum() / self.unit + (excess**2).sum())

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals r and their Jacobian J, weighted so that 2 J'r is the gradient of `value`."""
        V, W = self.bases(x)
        resolvents = np.linalg.inv(np.tensordot(self.theta, W.T @ self.terms @ V, axes=1))
        right, left = resolvents @ (W.T @ self.B), self.C @ V @ resolvents
        gaps = self.C @ V @ right - self.H
        weights = np.repeat(np.sqrt(POWER / 2 * _per_trial(gaps) ** (POWER - 2) / self.unit), BANDS)[:, None, None]
        J = self._jacobian(V, W, self.theta, weights * right, left, weights * self.B, self.C)
        self.sensitivities = (J.real**2 + J.imag**2).sum(axis=0)

        # A pole moves by y'(dA - pole dE)x, for eigenvectors scaled to y'Ex = 1.
        poles, x_modes, y_modes = self._poles(V, W)
        place, mode = np.nonzero(excess := self._excess(poles))
        theta = poles[place, mode, None] * self.watched[0, place] - self.watched[1, place]
        modes = x_modes[place, :, mode, None], y_modes[place, None, mode]
        J_poles = self._jacobian(V, W, theta, *modes, 0.0, 0.0).real * (_PENALTY * self.horizon)
        gaps = (weights * gaps).ravel()
        return np.r_[gaps.real, gaps.imag, excess[place, mode]], np.vstack([J.real, J.imag, J_poles])

    def _jacobian(self, V: np.ndarray, W: np.ndarray, theta: np.ndarray, *parts: np.ndarray | float) -> np.ndarray:
        """dH = (C - left W'K) dV right + left dW' (B - K V right): each side's residual meets the other side."""
        right, left, B, C = map(np.asarray, parts)
        terms = list(zip(theta.T[:, :, None, None], self.terms, strict=True))
        left_residual = (C - sum(c * (left @ (W.T @ M)) for c, M in terms))[:, :, self.tilted]
        right_residual = (B - sum(c * (M @ V @ right) for c, M in terms))[:, self.tilted]
        by_side = [np.einsum("kla,kbm->klmab", left_residual, right), np.einsum("kam,klb->klmab", right_residual, left)]
        return np.hstack([side.reshape(-1, self.unknowns // 2) for side in by_side])

    def _poles(self, V: np.ndarray, W: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        E, A = np.tensordot(self.watched, W.T @ self.terms @ V, axes=1)
        poles, modes = np.linalg.eig(np.linalg.solve(E, A))
        return poles, modes, np.linalg.inv(E @ modes)

    def _excess(self, poles: np.ndarray) -> np.ndarray:
        return _PENALTY * np.maximum(poles.real * self.horizon + _MARGIN, 0)

    def _coefficients(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Of all terms, in E and in A + sum_j u_j N_j."""
        factors = np.column_stack([np.ones((len(u), 2)), u[:, self.parent.bilinear_inputs]]).T
        values = self.parent.parameters.columns(points)
        parts = [f[:, None] * M.coefficients(values, len(u)) for f, M in zip(factors, self.matrices, strict=True)]
        is_mass = np.arange(len(self.terms)) < len(self.parent.E.terms)
        return np.hstack(parts) * np.array([is_mass, ~is_mass])[:, None]


def _per_trial(H: np.ndarray) -> np.ndarray:
    return np.linalg.norm(H.reshape(len(H) // BANDS, -1), axis=1)
