"""Tilt a truncation's bases to lower the worst error over many trials.

The work is done inside a balanced model a few times larger than the target, which stands in for the full one.
With V = [I; X] and W = [I; Y], L-BFGS moves X and Y down a high norm of the trials' frequency-domain errors.
"""

import numpy as np
from scipy.optimize import minimize

from pbmor.reduction.auto.probes import BANDS, input_sizes, probes
from pbmor.simulation.cases import Cases
from pbmor.system.affine import AffineMatrix
from pbmor.system.bilinear import BilinearSystem

POWER = 3  # of each trial's relative error


def polished(
    parent: BilinearSystem, order: int, cases: Cases, iterations: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Bases in the parent's coordinates, from several stages of the descent."""
    misfit, stages = Misfit(parent, order, cases, rng), []
    with np.errstate(all="ignore"):
        start = np.zeros(2 * (parent.order - order) * order)
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 30}
        minimize(
            misfit, start, jac=True, method="L-BFGS-B", callback=lambda x: stages.append(x.copy()), options=options
        )
    return [misfit.bases(x) for x in stages[:: -max(1, len(stages) // 4)][:4]]


class Misfit:
    def __init__(self, parent: BilinearSystem, order: int, cases: Cases, rng: np.random.Generator) -> None:
        self.order = order
        forcings = [cases.forcings[which] for which in cases.which]
        s, u, weights = map(
            np.array, zip(*(probe for forcing in forcings for probe in probes(forcing, rng)), strict=True)
        )
        values = parent.parameters.columns(np.repeat(cases.points, BANDS, axis=0))

        def at_probes(matrix: AffineMatrix) -> np.ndarray:
            return np.tensordot(matrix.coefficients(values, len(s)), [term.matrix for term in matrix.terms], axes=1)

        parts = [
            (s, parent.E),
            (-np.ones(len(s)), parent.A),
            *((-u[:, j], parent.N[j]) for j in parent.bilinear_inputs),
        ]
        self.terms = np.array([term.matrix for _, matrix in parts for term in matrix.terms])
        self.theta = np.hstack([factor[:, None] * matrix.coefficients(values, len(s)) for factor, matrix in parts])
        sizes = np.repeat([input_sizes(forcing) for forcing in forcings], BANDS, axis=0)
        B = at_probes(parent.B) * sizes[:, None, :]
        self.B, self.C = B[:, :, B.any(axis=(0, 1))], at_probes(parent.C)
        blocks = np.array_split(np.arange(len(s)), -(-len(s) // 64))
        self.H = self.C @ np.vstack(
            [np.linalg.solve(np.tensordot(self.theta[b], self.terms, 1), self.B[b]) for b in blocks]
        )
        weights = weights.reshape(-1, BANDS)
        self.weights = weights / np.maximum((weights * _squares(self.H)).sum(axis=1, keepdims=True), 1e-300)

    def bases(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X, Y = x.reshape(2, -1, self.order)
        return np.vstack([np.eye(self.order), X]), np.vstack([np.eye(self.order), Y])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The logarithm of the sum of errors**POWER, and its gradient."""
        V, W = self.bases(x)
        resolvents = np.linalg.inv(np.tensordot(self.theta, W.T @ self.terms @ V, axes=1))
        states, CV = resolvents @ (W.T @ self.B), self.C @ V
        gaps = CV @ states - self.H
        squared_errors = (self.weights * _squares(gaps)).sum(axis=1, keepdims=True)
        total = (squared_errors ** (POWER / 2)).sum()
        slopes = POWER * squared_errors ** (POWER / 2 - 1) * self.weights / total
        pull = slopes.reshape(-1, 1, 1) * gaps.conj()
        adjoints = resolvents.mT @ (CV.mT @ pull)
        by_term = np.array(
            [np.tensordot(adjoints * c[:, None, None], states, ([0, 2], [0, 2])).real for c in self.theta.T]
        )
        dV = np.tensordot(self.C, (pull @ states.mT).real, ([0, 1], [0, 1])) - (self.terms.mT @ W @ by_term).sum(axis=0)
        dW = np.tensordot(self.B, adjoints.real, ([0, 2], [0, 2])) - (self.terms @ V @ by_term.mT).sum(axis=0)
        return float(np.log(total)), np.ravel([dV[self.order :], dW[self.order :]])


def _squares(H: np.ndarray) -> np.ndarray:
    return (H.real**2 + H.imag**2).sum(axis=(1, 2)).reshape(-1, BANDS)
