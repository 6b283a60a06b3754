"""What the polish lowers: a high norm of the trials' errors at their probes, plus a penalty on poles near the axis."""

import math
from typing import NamedTuple

import numpy as np

from pbmor.reduction.methods.auto.guard import Place
from pbmor.reduction.methods.auto.probed_model import DensePencil, ProbedModel, Tilt, jacobian
from pbmor.reduction.methods.auto.probes import BANDS
from pbmor.reduction.usage import Usage
from pbmor.simulation.cases import Cases
from pbmor.system.system import System

POWER = 3  # of each trial's relative error: high enough to stress the worst, low enough to stay smooth
_MOST_UNKNOWNS = 1000  # keeps a step's Cholesky factorisation cheap
_TRIALS_PER_BLOCK = 64  # keeps the Jacobian small
_TINY = 1e-150  # stands in for a size of zero, and can still be squared
_MARGIN = 0.003  # poles times the longest horizon are pushed this far to the left of the axis
_PENALTY = 300.0  # so that a pole on the axis weighs about as much as all errors at the start


class Linearisation(NamedTuple):
    """All halved."""

    slope: np.ndarray  # (unknowns,): the gradient of the objective
    curvature: np.ndarray  # (unknowns, unknowns): Gauss-Newton's, for the errors
    barrier: np.ndarray  # likewise, for the penalty


class _Modes(NamedTuple):
    """At each watched place. The eigenvectors are scaled to y'Ex = 1."""

    poles: np.ndarray  # (places, order)
    x: np.ndarray  # (places, order, order), by columns
    y: np.ndarray  # likewise, by rows


class Objective:
    def __init__(self, parent: System, order: int, usage: Usage, cases: Cases, rng: np.random.Generator) -> None:
        free = min(parent.order - order, _MOST_UNKNOWNS // (2 * order))
        forcings = [cases.forcings[which] for which in cases.which]
        self.shape = (parent.order, order)
        self.free_rows = slice(order, order + free)
        self.unknowns = 2 * free * order
        self.horizon = max(forcing.times[-1] for forcing in forcings)
        self.pencil = DensePencil(parent)
        self.model = ProbedModel(self.pencil, cases, rng)
        self.rows = np.arange(BANDS * cases.size)  # the probes that count
        self.watched = np.empty((2, 0, len(self.pencil.terms)))  # as from Pencil.coefficients

        # Scale B so that each trial's plain sum of squares is its squared relative error.
        whole = np.eye(parent.order)
        H = np.vstack([self.model.solves(whole, whole, rows).H for rows in _blocks(self.rows)])
        trials = zip(cases.points, forcings, strict=True)
        floors = [np.linalg.norm(usage.least_outputs(parent, *trial)) + _TINY for trial in trials]
        sizes = np.maximum(_per_trial(H[:, 0]), floors)
        scale = 1 / np.repeat(sizes, BANDS)[:, None, None]
        self.model.B = scale * self.model.B
        self.target = scale[:, None] * H  # (probes, 2, outputs, inputs): the parent's responses
        self.unit = float((self._errors(np.zeros(self.unknowns), self.rows) ** POWER).sum()) + _TINY**2

    def focus(self, x: np.ndarray, share: float) -> None:
        """From now on, count only that share of the trials: those that go worst at x."""
        errors = self._errors(x, np.arange(len(self.target)))
        hardest = np.sort(np.argsort(-errors)[: math.ceil(share * len(errors))])
        self.rows = (BANDS * hardest[:, None] + np.arange(BANDS)).ravel()

    def watch(self, places: list[Place]) -> None:
        """From now on, the penalty covers the poles there too."""
        if places:
            points = np.array([place.point for place in places])
            u = np.array([place.u for place in places])
            self.watched = np.hstack([self.watched, self.pencil.coefficients(points, u)])

    def bases(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        V, W = np.eye(*self.shape), np.eye(*self.shape)
        V[self.free_rows], W[self.free_rows] = x.reshape(2, -1, self.shape[1])
        return V, W

    def value(self, x: np.ndarray) -> float:
        """The errors' share starts at 1."""
        errors = self._errors(x, self.rows)
        excess = self._excess(self._modes(*self.bases(x)).poles)
        return float((errors**POWER).sum() / self.unit + (excess**2).sum())

    def linearised(self, x: np.ndarray) -> Linearisation:
        V, W = self.bases(x)
        tilt = Tilt(V=V, W=W, free_rows=self.free_rows)
        slope = np.zeros(self.unknowns)
        curvature = np.zeros((self.unknowns,) * 2)
        for rows in _blocks(self.rows):
            solves = self.model.solves(V, W, rows)
            gaps = solves.H - self.target[rows]
            # With these weights, a plain sum of squares has the gradient of the higher power.
            by_trial = np.sqrt(POWER / 2 * _per_trial(gaps) ** (POWER - 2) / self.unit)
            weights = np.repeat(by_trial, BANDS)[:, None, None]
            for kind, J in enumerate(self.model.jacobians(tilt, rows, solves, weights)):
                gap = weights * gaps[:, kind]
                parts = np.vstack([J.real, J.imag])
                slope += parts.T @ np.r_[gap.real.ravel(), gap.imag.ravel()]
                curvature += parts.T @ parts
        excess, J = self._linearised_penalty(tilt)
        return Linearisation(slope=slope + J.T @ excess, curvature=curvature, barrier=J.T @ J)

    def _linearised_penalty(self, tilt: Tilt) -> tuple[np.ndarray, np.ndarray]:
        """The excess of each pole that has one, and its Jacobian. A pole moves by y'(dA - pole dE)x."""
        modes = self._modes(tilt.V, tilt.W)
        excess = self._excess(modes.poles)
        place, mode = np.nonzero(excess)
        theta_E, theta_A = self.watched[:, place]
        theta = modes.poles[place, mode, None] * theta_E - theta_A
        x, y = modes.x[place, :, mode, None], modes.y[place, None, mode]
        J = jacobian(self.pencil, tilt, theta, right=x, left=y, B=0.0, C=0.0)
        return excess[place, mode], J.real * (_PENALTY * self.horizon)

    def _errors(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        V, W = self.bases(x)
        gaps = (self.model.solves(V, W, block).H - self.target[block] for block in _blocks(rows))
        return np.concatenate([_per_trial(gap) for gap in gaps])

    def _modes(self, V: np.ndarray, W: np.ndarray) -> _Modes:
        E, A = np.tensordot(self.watched, W.T @ self.pencil.terms @ V, axes=1)
        poles, x = np.linalg.eig(np.linalg.solve(E, A))
        return _Modes(poles=poles, x=x, y=np.linalg.inv(E @ x))

    def _excess(self, poles: np.ndarray) -> np.ndarray:
        return _PENALTY * np.maximum(poles.real * self.horizon + _MARGIN, 0)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    size = _TRIALS_PER_BLOCK * BANDS
    return np.split(rows, range(size, len(rows), size))


def _per_trial(H: np.ndarray) -> np.ndarray:
    return np.linalg.norm(H.reshape(len(H) // BANDS, -1), axis=1)
