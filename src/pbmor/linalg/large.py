"""Choose the solver for a large sparse matrix, from its size, its symmetry and the memory."""

import contextlib

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import absolute_row_sums, is_symmetric
from pbmor.linalg.dissection import Dissection
from pbmor.linalg.interface import Solver
from pbmor.linalg.iterative import Iterative, NotConvergedError, by_diagonal, by_multigrid
from pbmor.linalg.lu import LU
from pbmor.memory import memory_limit, require_memory
from pbmor.progress.tasks import doing

LARGE_ORDER = 2000  # below it SuperLU is as good as anything
# Operations from which the fronts are large enough to gain from dense products: per state, or else in all.
_COSTLY_PER_STATE = 2e4
_COSTLY_IN_ALL = 1e9
_FACTOR_SHARE = 0.3  # of the memory, for one factorisation: bases and a second one need the rest
_MULTIGRID_BYTES = 100  # per entry of the matrix, with the hierarchy and the matrices that it is built from
_SOUND = 1e-11  # a backward error that shows that pivoting within the fronts was enough
_MASS_STEPS = 150  # a finite element mass matrix needs a third of these, on any mesh


def is_costly(dissection: Dissection) -> bool:
    """True of meshes in three dimensions from some thousand states on, and in two from about 50,000."""
    return dissection.operations > min(_COSTLY_PER_STATE * len(dissection.order), _COSTLY_IN_ALL)


def factor_bytes(dissection: Dissection, *, symmetric: bool = True, is_complex: bool = False) -> float:
    return 8 * (1 + is_complex) * ((2 - symmetric) * dissection.entries + dissection.workspace)


def large_solver(K: sp.csr_array, dissection: Dissection, name: str) -> Solver:
    """Exact factors if they fit; else factors in single precision, or multigrid, inside CG or GMRES."""
    from pbmor.linalg.multifrontal import Cholesky, FrontalLU

    if not is_costly(dissection):
        return LU(K, dissection.order)
    is_complex = bool(np.iscomplexobj(K))
    symmetric = not is_complex and (K.diagonal() > 0).all() and is_symmetric(K)
    room = _FACTOR_SHARE * memory_limit()
    doing(f"factorising {name}, with {K.shape[0]:,} rows")
    for as_cholesky in (True, False)[not symmetric :]:
        needed = factor_bytes(dissection, symmetric=as_cholesky, is_complex=is_complex)
        if needed > 2 * room:
            require_memory(_MULTIGRID_BYTES * (1 + is_complex) * K.nnz, f"a solve with {K.shape[0]:,} states")
            return Iterative(K, by_multigrid(K, symmetric=symmetric), name, symmetric=as_cholesky)
        in_single = needed > room
        dtype = (np.complex64 if is_complex else np.float32) if in_single else K.dtype.type
        with contextlib.suppress(np.linalg.LinAlgError):
            factors = Cholesky(K, dissection, dtype) if as_cholesky else FrontalLU(K, dissection, dtype)
            if in_single:
                return Iterative(K, factors.solve, name, symmetric=as_cholesky)
            if as_cholesky or _backward_error(K, factors) < _SOUND:
                return factors
    return LU(K)


def mass_solver(E: sp.csr_array) -> Solver | None:
    """A mass matrix is close to its diagonal, and needs no factors. None if this one is not."""
    if not E.diagonal().all():
        return None
    doing("checking that E is invertible")
    symmetric = bool((E.diagonal() > 0).all()) and is_symmetric(E)
    solver = Iterative(E, by_diagonal(E), "E", symmetric=symmetric, steps=2 * _MASS_STEPS)
    trial = Iterative(E, solver.roughly, "E", symmetric=symmetric, steps=_MASS_STEPS)
    try:
        trial.solve(E.diagonal() * np.random.default_rng(0).standard_normal(E.shape[0]))
    except NotConvergedError:
        return None
    return solver


def _backward_error(K: sp.csr_array, solver: Solver) -> float:
    f = absolute_row_sums(K) * np.random.default_rng(0).standard_normal(K.shape[0])
    x = solver.solve(f)
    return float(np.max(np.abs(K @ x - f) / (absolute_row_sums(K, np.abs(x)) + np.abs(f))))
