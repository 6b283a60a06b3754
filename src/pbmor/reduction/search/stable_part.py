"""Take the unstable poles out of a two-sided candidate, by projecting it onto the invariant subspaces of the others.

States that the trials hardly move get spurious poles, which are often far quicker than any real one and on either side
of the axis. They add little to the outputs, so the rest of the model is nearly as accurate.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from pbmor.reduction.checks.stability import StabilityCheck
from pbmor.reduction.families.family import Candidate
from pbmor.reduction.projection.petrov_galerkin import project


def stable_part(candidate: Candidate, stability: StabilityCheck) -> Candidate | None:
    """Return the candidate without the poles that are unstable at the first operating point where it fails.

    There is none if W must be V, or if the bases must keep their leading columns.
    """
    if stability.zeros or np.array_equal(candidate.V, candidate.W):
        return None
    try:
        failure = stability.first_failure(candidate.rom)
        if failure is None:
            return None
        E, A = stability.pencils(candidate.rom, np.array([failure]))[:, 0]
        V = _stable_subspace(A, E)
        W = _stable_subspace(A.T, E.T)
    except ValueError:  # E is singular, or the poles cannot be told apart
        return None
    if V.shape != W.shape or not V.size:
        return None
    return replace(candidate, rom=project(candidate.rom, V, W), V=candidate.V @ V, W=candidate.W @ W)


def _stable_subspace(A: np.ndarray, E: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the right deflating subspace of the poles left of the axis."""
    _, _, alpha, beta, _, Z = la.ordqz(A, E, sort="lhp", output="real")
    return Z[:, : np.count_nonzero(alpha.real * beta < 0)]
