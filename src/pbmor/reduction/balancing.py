"""Square-root balancing: the part of the state that is both easy to reach and easy to observe."""

import numpy as np
from numpy.linalg import norm

from pbmor.errors import PbmorError
from pbmor.reduction.subspace import Factor, svd
from pbmor.system.affine import Matrix
from pbmor.system.bilinear import BilinearSystem


def gramian_factor(P: np.ndarray) -> np.ndarray:
    """L with L L' = P, for a P that is positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh((P + P.T) / 2)
    keep = values > 1e-17 * values.max(initial=0)
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def balance(reach: np.ndarray, observe: np.ndarray, E: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """V, W and the singular values of observe' E reach. W'EV = I, and the leading columns matter most."""
    U, values, Vt = svd(observe.T @ (E @ reach))
    rank = int((values > 1e-15 * values.max(initial=0)).sum())
    scale = 1 / np.sqrt(values[:rank])
    return reach @ (Vt[:rank].T * scale), observe @ (U[:, :rank] * scale), values


class JointGramians:
    """One pair of Gramians from those of several parameter samples, each scaled to a Hankel norm of 1."""

    def __init__(self, fom: BilinearSystem, projection: str) -> None:
        if projection not in ("two-sided", "galerkin"):
            raise PbmorError(f"projection is 'two-sided' or 'galerkin', not {projection!r}")
        self.E, self.galerkin = fom.matrices(fom.parameters.centre()).E, projection == "galerkin"
        self.reach = Factor(fom.order, 2e-7)
        self.observe = self.reach if self.galerkin else Factor(fom.order, 2e-7)

    def add(self, reach: np.ndarray, observe: np.ndarray) -> None:
        if reach.size and observe.size and (hankel_norm := norm(observe.T @ (self.E @ reach), 2)):
            evenly = np.sqrt(norm(observe) / norm(reach))
            self.reach.add(reach * (evenly / np.sqrt(hankel_norm)))
            self.observe.add(observe / (evenly * np.sqrt(hankel_norm)))

    def balanced(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        V, W, values = balance(self.reach.columns(), self.observe.columns(), self.E)
        return V, V if self.galerkin else W, values
