"""What a model may bring along to be faster than the general algorithms."""

from typing import Any, Protocol

import numpy as np

from pbmor.linalg.lu import Solver


class Structure(Protocol):
    """Every method may return None, which hands the work to the general algorithm."""

    linear: Any  # a smaller BilinearSystem with the same H_1

    def resolvent(self, s: complex, point: np.ndarray, u: np.ndarray | None) -> Solver | None:
        """Solves with sE - A - sum_j u_j N_j."""

    def rightmost_pole(self, point: np.ndarray) -> complex | None:
        """Of the linear part."""

    def simulate(self, cases: Any, tolerance: float) -> Any:
        """A `Response` to `Cases`, both from `pbmor.simulation.cases`."""
