"""Petrov-Galerkin projection, term by term, so that nothing online depends on the full order."""

import numpy as np

from pbmor.system.system import System
from pbmor.system.transformations import transformed


def project(fom: System, V: np.ndarray, W: np.ndarray) -> System:
    """W'EV, W'AV, W'N_jV, W'B and CV."""
    return transformed(fom, left=W.T, right=V)
