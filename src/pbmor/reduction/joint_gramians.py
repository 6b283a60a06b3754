"""One pair of bases for the whole parameter range, from the Gramians at several samples."""

import numpy as np
from numpy.linalg import norm

from pbmor.errors import PbmorError
from pbmor.linalg.square_root import balance
from pbmor.linalg.subspace import Factor
from pbmor.system.bilinear import BilinearSystem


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

    def bases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        V, W, values = balance(self.reach.columns(), self.observe.columns(), self.E)
        return V, V if self.galerkin else W, values
