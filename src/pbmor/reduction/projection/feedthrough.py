"""Keep what constraints pass on at once, where that cannot be written as a D.

If V holds the states that an input moves at once, the reduced model has them as states without mass, and its response
at infinite frequency is the full model's.
"""

import numpy as np
import scipy.sparse as sp

from pbmor.errors import warn
from pbmor.forms.constraints.semi_explicit import constraint_solver
from pbmor.linalg.arrays import is_symmetric
from pbmor.linalg.subspace import left_singular, unit_columns
from pbmor.reduction.bases import Required
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System

_OPERATING_POINTS = 32  # at most
_RANK = 1e-7  # of the largest singular value. The relaxed model is no more accurate
_MOST_STATES = 32


def feedthrough_vectors(model: System, *, has_field: bool) -> Required | None:
    """For a model whose constraints were relaxed. None if no output and no field feels an input at once."""
    own = model.order - model.relaxed_states
    rng = np.random.default_rng(0)
    jumps = []
    is_felt = has_field
    varies = model.A.parameters or model.B.parameters or model.bilinear_inputs
    points = np.vstack(
        [model.parameters.generic_point(), rng.permutation(model.parameters.corners_and_spread(_OPERATING_POINTS))]
    )
    for point in np.resize(points, (_OPERATING_POINTS if varies else 1, points.shape[1])):
        at = Matrices(model, point)
        B2 = at.B[own:]
        if not B2.any():
            continue
        u = None if model.input_range is None else rng.uniform(*model.input_range.T)
        jumps.append(unit_columns(constraint_solver(at, own, u).solve(B2)))
        is_felt |= bool((at.C[:, own:] @ jumps[-1]).any())
    if not (jumps and is_felt):
        return None
    U, values = left_singular(np.hstack(jumps))
    rank = int((values > _RANK * values[0]).sum())
    if rank > _MOST_STATES:
        warn(f"what the constraints pass on at once spans {rank} states, and only the first {_MOST_STATES} are kept")
    V2 = U[:, : min(rank, _MOST_STATES)]
    A22 = sp.csr_array(Matrices(model, points[0]).A)[own:, own:]
    small = V2.T @ (A22 @ V2)
    is_definite = is_symmetric(A22) and np.linalg.eigvalsh(small + small.T).max() < 0
    right, left = np.zeros((2, model.order, V2.shape[1]))
    right[own:] = V2
    left[own:] = V2 if is_definite else np.linalg.qr(A22 @ V2)[0]
    return Required(right, left, keeps="the feedthrough of these constraints", stands_for="x0 and the constraints")
