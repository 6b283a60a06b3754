"""Tilt a truncation's bases to lower the worst error over many trials, and to make or keep it stable.

The work is done inside a balanced model a few times larger than the target, which stands in for the full one.
With V = [I; X] and W = [I; Y], Levenberg-Marquardt moves X and Y down a high norm of the trials' frequency-domain
errors, plus a penalty on poles near the imaginary axis.

Two kinds of response count: C K^-1 B under a constant input, and C L^-1 E K^-1 B, which is how the state reached
under one input fades under another. Without the second, the bases overfit inputs that never change.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from pbmor.reduction.methods.auto.guard import Guard, Place
from pbmor.reduction.methods.auto.probes import BANDS, input_sizes, probes
from pbmor.reduction.projection import project
from pbmor.reduction.usage import Usage
from pbmor.simulation.cases import Cases
from pbmor.system.affine import AffineMatrix
from pbmor.system.bilinear import BilinearSystem

POWER = 3  # of each trial's relative error
_LEGS, _STEPS_PER_LEG = 6, 3
_HARDEST_SHARE = 1 / 8  # each leg works on the trials that do worst at its start
_MOST_UNKNOWNS = 1000
_FADING = 2.0  # the weight of the second kind of response
_MARGIN, _PENALTY = 0.003, 300.0  # poles times the longest horizon are pushed to the left of -_MARGIN


def polished(
    parent: BilinearSystem, order: int, usage: Usage, cases: Cases, guard: Guard, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Bases in the parent's coordinates, after each leg of the descent."""
    objective, damping = Objective(parent, order, usage, cases, rng), 1.0
    x = np.zeros(objective.unknowns)
    for _ in range(_LEGS):
        objective.focus(x, _HARDEST_SHARE)
        objective.watch(guard.weakest_places(project(parent, *objective.bases(x)), 8))
        for _ in range(_STEPS_PER_LEG):
            value, (slope, curvature, barrier) = objective.value(x), objective.linearised(x)
            scales = np.diag(curvature.diagonal() + 1e-9 * curvature.max() + 1e-300)
            while damping < 1e8:
                try:
                    moved = x - la.cho_solve(la.cho_factor(curvature + barrier + damping * scales), slope)
                    if objective.value(moved) < value:
                        x, damping = moved, damping / 5
                        break
                except la.LinAlgError:
                    pass
                damping *= 4
            else:
                return
        yield objective.bases(x)


class _Response(NamedTuple):
    H: np.ndarray  # (probes, 2, outputs, inputs): the two kinds
    left: np.ndarray  # C K^-1
    right: np.ndarray  # K^-1 B
    faded: np.ndarray  # L^-1 E K^-1 B
    resolvents: np.ndarray
    E: np.ndarray
    after: np.ndarray  # the row of each probe's L


class Objective:
    """K = sE - A - sum_j u_j N_j is held as sum_t theta_t M_t, with a row of theta for each probe."""

    def __init__(
        self, parent: BilinearSystem, order: int, usage: Usage, cases: Cases, rng: np.random.Generator
    ) -> None:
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
        self.B, self.C = np.sqrt(weights)[:, None, None] * B[:, :, B.any(axis=(0, 1))], at_probes(parent.C)
        self.of_E = of_E
        self.next = rng.permuted(np.arange(len(s)).reshape(-1, BANDS), axis=1).ravel()  # the probe that gives L
        self.rows = np.arange(len(s))
        self.fading = _FADING * np.sqrt(s.real * s.imag)[self.next, None, None]
        whole = np.eye(parent.order)
        H = np.vstack([self._respond(whole, whole, rows).H for rows in _blocks(self.rows)])
        # Scale B so that each trial's plain sum of squares is its squared relative error.
        least = [usage.least_size(parent, *trial) + 1e-150 for trial in zip(cases.points, forcings, strict=True)]
        scale = 1 / np.repeat(np.maximum(_per_trial(H[:, 0]), least), BANDS)[:, None, None]
        self.B, self.H, self.unit = scale * self.B, scale[:, None] * H, 1.0
        self.unit = self.value(np.zeros(self.unknowns)) + 1e-300

    def focus(self, x: np.ndarray, share: float) -> None:
        errors = self._errors(*self.bases(x), np.arange(len(self.H)))
        hardest = np.sort(np.argsort(-errors)[: math.ceil(share * len(errors))])
        self.rows = (BANDS * hardest[:, None] + np.arange(BANDS)).ravel()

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
        errors, excess = self._errors(V, W, self.rows), self._excess(self._poles(V, W)[0])
        return float((errors**POWER).sum() / self.unit + (excess**2).sum())

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient of `value`, and Gauss-Newton's curvature for the errors and for the penalty; all halved."""
        V, W = self.bases(x)
        slope, curvature = np.zeros(self.unknowns), np.zeros((self.unknowns,) * 2)
        for rows in _blocks(self.rows):
            H, left, right, faded, resolvents, E, after = self._respond(V, W, rows)
            gaps, theta, B, C = H - self.H[rows], self.theta[rows], self.B[rows], self.C[rows]
            weights = np.repeat(np.sqrt(POWER / 2 * _per_trial(gaps) ** (POWER - 2) / self.unit), BANDS)[:, None, None]
            right, faded, B, late = weights * right, weights * faded, weights * B, self.fading[rows] * left[after]
            masses = list(
                zip(self.of_E[rows].T[:, :, None, None], self.terms[: len(self.parent.E.terms)], strict=False)
            )
            handed_on, handed_back = (
                sum(c * (M @ V @ right) for c, M in masses),
                sum(c * (late @ (W.T @ M)) for c, M in masses),
            )
            steady = self._jacobian(V, W, theta, right, left, B, C)
            switched = self._jacobian(V, W, theta[after], faded, late, handed_on, self.fading[rows] * C)
            switched += self._jacobian(V, W, theta, right, late @ E @ resolvents, B, handed_back)
            for J, gap in ((steady, weights * gaps[:, 0]), (switched, weights * gaps[:, 1])):
                parts = np.vstack([J.real, J.imag])
                slope += parts.T @ np.r_[gap.real.ravel(), gap.imag.ravel()]
                curvature += parts.T @ parts

        # A pole moves by y'(dA - pole dE)x, for eigenvectors scaled to y'Ex = 1.
        poles, x_modes, y_modes = self._poles(V, W)
        place, mode = np.nonzero(excess := self._excess(poles))
        theta = poles[place, mode, None] * self.watched[0, place] - self.watched[1, place]
        modes = x_modes[place, :, mode, None], y_modes[place, None, mode]
        J_poles = self._jacobian(V, W, theta, *modes, 0.0, 0.0).real * (_PENALTY * self.horizon)
        return slope + J_poles.T @ excess[place, mode], curvature, J_poles.T @ J_poles

    def _errors(self, V: np.ndarray, W: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([_per_trial(self._respond(V, W, part).H - self.H[part]) for part in _blocks(rows)])

    def _respond(self, V: np.ndarray, W: np.ndarray, rows: np.ndarray) -> _Response:
        projected, after = W.T @ self.terms @ V, np.searchsorted(rows, self.next[rows])
        resolvents = np.linalg.inv(np.tensordot(self.theta[rows], projected, axes=1))
        E, CV = np.tensordot(self.of_E[rows], projected, axes=1), self.C[rows] @ V
        right = resolvents @ (W.T @ self.B[rows])
        faded = resolvents[after] @ (E @ right)
        H = np.stack([CV @ right, self.fading[rows] * (CV @ faded)], axis=1)
        return _Response(H, CV @ resolvents, right, faded, resolvents, E, after)

    def _jacobian(self, V: np.ndarray, W: np.ndarray, theta: np.ndarray, *parts: Any) -> np.ndarray:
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


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    """Whole trials, few enough to keep the Jacobian small."""
    return np.split(rows, range(64 * BANDS, len(rows), 64 * BANDS))


def _per_trial(H: np.ndarray) -> np.ndarray:
    return np.linalg.norm(H.reshape(len(H) // BANDS, -1), axis=1)
