"""The sizes that relate a law's points to the norm of the state, in which an integrator measures its errors."""

from collections.abc import Collection

import numpy as np
import scipy.sparse as sp

from pbmor.expressions.slopes import slope_of
from pbmor.expressions.syntax import Tree, names_in
from pbmor.linalg.arrays import reciprocal
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import starting_inputs
from pbmor.system.remembered import remembered
from pbmor.system.system import System

# Names that an integrator gives values to, for each step.
STATE_SIZE = "state size"  # the norm that errors are relative to
ALLOWED_ERROR = "allowed error"  # that times the tolerance
STEP_LENGTH = "step length"

_MISSED_SHARE = 0.25  # of a step's length, for which its quadrature takes the wrong side of a jump


def reach_of(argument: str) -> str:
    """Return the name for how far the argument moves at most, if the state moves by 1."""
    return f"reach of {argument}"


def moved_by(tree: Tree, arguments: Collection[str]) -> Tree:
    """Return how far the expression moves at most and to first order, if the state moves by 1."""
    total: Tree = 0.0
    for name in sorted(names_in(tree).intersection(arguments)):
        slope = slope_of(tree, (name,))
        move = ("*", abs(slope) if isinstance(slope, float) else ("abs", slope), reach_of(name))
        total = move if total == 0 else ("+", total, move)
    return total


@remembered
def point_scales(system: System) -> list[np.ndarray]:
    """Return for each law an array of shape (arguments + 1, points).

    Its rows are the reach of each argument, and last the error of the state per time and per spread of the law.
    """
    at = Matrices(system, system.parameters.centre(), u=starting_inputs(system))
    masses, stiffnesses = at.row_sizes
    if not masses.all():  # what a constraint misses reaches the other states at their own pace
        masses = np.where(masses > 0, masses, stiffnesses / at.fastest_rate)
    scales = []
    for law in system.pointwise:
        reaches = np.sqrt(sp.csr_array(law.readers).power(2).sum(axis=1)).reshape(-1, law.points)
        weights = np.sqrt(reciprocal(masses) ** 2 @ sp.csr_array(law.into).power(2))
        scales.append(np.vstack([reaches, _MISSED_SHARE * weights]))
    return scales
