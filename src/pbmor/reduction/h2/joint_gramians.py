"""One pair of bases for the whole parameter range, from the Gramians at several samples."""

import numpy as np
from numpy.linalg import norm

from pbmor.errors import PbmorError
from pbmor.linalg.square_root import balance
from pbmor.linalg.subspace import Factor
from pbmor.reduction.method import Options
from pbmor.reduction.samples import sample_points
from pbmor.spectrum.rates import mass_roots
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_RELATIVE_RANK = 2e-7  # directions of a factor below this share are dropped: their square is rounding


def check_joint_options(fom: System, options: Options) -> None:
    """Of the methods that join Gramians."""
    sample_points(fom, options["samples"])
    if options["projection"] not in (None, "two-sided", "galerkin"):
        raise PbmorError(f"projection is 'two-sided' or 'galerkin', not {options['projection']!r}")


class JointGramians:
    """One pair of Gramians from those of several parameter samples, each scaled to a Hankel norm of 1."""

    def __init__(self, fom: System) -> None:
        at = Matrices.at_centre(fom)
        self.E = at.E
        self.weights = mass_roots(at)
        self.reach = Factor(self.weights, _RELATIVE_RANK)
        self.observe = Factor(self.weights, _RELATIVE_RANK)

    def add(self, reach: np.ndarray, observe: np.ndarray) -> None:
        hankel_norm = norm(observe.T @ (self.E @ reach), 2) if reach.size and observe.size else 0.0
        if hankel_norm:
            evenly = np.sqrt(norm(self.weights[:, None] * observe) / norm(self.weights[:, None] * reach))
            self.reach.add(reach * (evenly / np.sqrt(hankel_norm)))
            self.observe.add(observe / (evenly * np.sqrt(hankel_norm)))

    def bases(self, projection: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """V, W and the Hankel singular values. Galerkin projection balances the sum of the two against itself."""
        reach = self.reach.columns()
        observe = self.observe.columns()
        if projection == "two-sided":
            return balance(reach, observe, self.E)
        both = Factor(self.weights, _RELATIVE_RANK)
        both.add(np.hstack([reach, observe]))
        V, _, values = balance(both.columns(), both.columns(), self.E)
        return V, V, values
