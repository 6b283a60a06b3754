"""A model's responses at many probes, and how they change when its bases are tilted.

At a probe, K = sE - A - sum_j u_j N_j. Two kinds of response count:

    steady:    C K^-1 B,  under a constant input;
    switched:  C L^-1 E K^-1 B,  which is how the state reached under one input fades under another.

L is the K of another probe of the same trial, its successor. Without the second kind, the bases overfit inputs that
never change. Arrays have the probes on their first axis, BANDS in a row for each trial.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbmor.reduction.methods.auto.probes import BANDS, probes
from pbmor.simulation.cases import Cases
from pbmor.system.affine import AffineMatrix
from pbmor.system.pencil import PencilTerms
from pbmor.system.system import System

_SWITCHED_WEIGHT = 2.0  # against the steady response


class DensePencil(PencilTerms):
    def __init__(self, parent: System) -> None:
        super().__init__(parent)
        self.terms = np.array(self.matrices)  # (terms, order, order)
        self.mass_terms = self.terms[: len(parent.E.terms)]


class Tilt(NamedTuple):
    """V = [I; X; 0] and W = [I; Y; 0]. The unknowns are the entries of X, and then those of Y."""

    V: np.ndarray
    W: np.ndarray
    free_rows: slice


class Solves(NamedTuple):
    """The reduced model at some probes."""

    H: np.ndarray  # (probes, 2, outputs, inputs): steady and switched
    resolvent: np.ndarray  # K^-1, (probes, order, order)
    E: np.ndarray  # (probes, order, order)
    left: np.ndarray  # C K^-1, (probes, outputs, order)
    right: np.ndarray  # K^-1 B, (probes, order, inputs)
    faded: np.ndarray  # L^-1 E K^-1 B, likewise
    successor: np.ndarray  # where each probe's L stands among these probes


class ProbedModel:
    def __init__(self, pencil: DensePencil, cases: Cases, rng: np.random.Generator) -> None:
        parent = pencil.system
        forcings = [cases.forcings[which] for which in cases.which]
        drawn = [probe for forcing in forcings for probe in probes(forcing, rng)]
        s = np.array([probe.s for probe in drawn])
        weights = np.array([probe.weight for probe in drawn])
        points = np.repeat(cases.points, BANDS, axis=0)

        def at_probes(matrix: AffineMatrix) -> np.ndarray:
            theta = matrix.coefficients(parent.parameters.columns(points), len(points))
            return np.tensordot(theta, [term.matrix for term in matrix.terms], axes=1)

        self.pencil = pencil
        self.theta_E, theta_A = pencil.coefficients(points, np.array([probe.u for probe in drawn]))
        self.theta_K = s[:, None] * self.theta_E - theta_A
        input_sizes = np.repeat([forcing.input_sizes for forcing in forcings], BANDS, axis=0)
        B = at_probes(parent.B) * input_sizes[:, None, :]
        is_driven = B.any(axis=(0, 1))
        self.B = np.sqrt(weights)[:, None, None] * B[:, :, is_driven]
        self.C = at_probes(parent.C)
        self.successor = rng.permuted(np.arange(len(s)).reshape(-1, BANDS), axis=1).ravel()
        # L^-1 E is a time, so a rate makes the two kinds of response comparable.
        self.switched_weight = _SWITCHED_WEIGHT * np.sqrt(s.real * s.imag)[self.successor, None, None]

    def solves(self, V: np.ndarray, W: np.ndarray, rows: np.ndarray) -> Solves:
        """`rows` are the probes of whole trials, ascending."""
        projected = W.T @ self.pencil.terms @ V
        successor = np.searchsorted(rows, self.successor[rows])
        resolvent = np.linalg.inv(np.tensordot(self.theta_K[rows], projected, axes=1))
        E = np.tensordot(self.theta_E[rows], projected, axes=1)
        C = self.C[rows] @ V
        right = resolvent @ (W.T @ self.B[rows])
        faded = resolvent[successor] @ (E @ right)
        H = np.stack([C @ right, self.switched_weight[rows] * (C @ faded)], axis=1)
        return Solves(H=H, resolvent=resolvent, E=E, left=C @ resolvent, right=right, faded=faded, successor=successor)

    def jacobians(self, tilt: Tilt, rows: np.ndarray, at: Solves, weights: np.ndarray) -> list[np.ndarray]:
        """Of the steady and of the switched responses, each probe's times its weight."""
        theta, C = self.theta_K[rows], self.C[rows]
        B = weights * self.B[rows]
        right = weights * at.right
        late = self.switched_weight[rows] * at.left[at.successor]  # C L^-1

        # The switched response passes through two solves. Each sees the other's result as its B or its C.
        masses = [(self.theta_E[rows, t, None, None], M) for t, M in enumerate(self.pencil.mass_terms)]
        handed_on = sum(c * (M @ tilt.V @ right) for c, M in masses)
        handed_back = sum(c * (late @ (tilt.W.T @ M)) for c, M in masses)
        steady = jacobian(self.pencil, tilt, theta, right=right, left=at.left, B=B, C=C)
        through_L = jacobian(
            self.pencil,
            tilt,
            theta[at.successor],
            right=weights * at.faded,
            left=late,
            B=handed_on,
            C=self.switched_weight[rows] * C,
        )
        through_K = jacobian(self.pencil, tilt, theta, right=right, left=late @ at.E @ at.resolvent, B=B, C=handed_back)
        return [steady, through_L + through_K]


def jacobian(
    pencil: DensePencil,
    tilt: Tilt,
    theta: np.ndarray,
    *,
    right: np.ndarray,
    left: np.ndarray,
    B: ArrayLike,
    C: ArrayLike,
) -> np.ndarray:
    """dH = (C - left W'K) dV right + left dW' (B - K V right): each side's residual meets the other side.

    Shape (probes * outputs * inputs, unknowns).
    """
    V, W, free_rows = tilt
    terms = list(zip(theta.T[:, :, None, None], pencil.terms, strict=True))
    left_residual = (np.asarray(C) - sum(c * (left @ (W.T @ M)) for c, M in terms))[:, :, free_rows]
    right_residual = (np.asarray(B) - sum(c * (M @ V @ right) for c, M in terms))[:, free_rows]
    # k: probe, l: output, m: input, and (a, b): the entry of X or Y.
    by_X = np.einsum("kla,kbm->klmab", left_residual, right)
    by_Y = np.einsum("kam,klb->klmab", right_residual, left)
    entries = V[free_rows].size
    return np.hstack([by_X.reshape(-1, entries), by_Y.reshape(-1, entries)])
