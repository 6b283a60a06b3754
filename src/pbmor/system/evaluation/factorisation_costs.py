"""What it takes to factorise a system's pencil."""

import math

import scipy.sparse as sp

from pbmor.linalg.dissection import Dissection, dissection_of
from pbmor.linalg.large import LARGE_ORDER, factor_bytes, is_costly
from pbmor.memory import memory_limit
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.pairs import Pairs

_KEPT_SHARE = 0.35  # of the memory


def nonlinear_patterns(system: System) -> list[sp.csr_array]:
    """Return where the Jacobian of each nonlinear term can have entries."""
    return [Pairs.of(H).pattern() for H in system.H.matrices] + [law.pattern() for law in system.pointwise]


def dissection_for(system: System) -> Dissection | None:
    """Return one symbolic analysis for every shift, input and parameter, if the system is large and sparse."""
    return _dissection(system) if system.order >= LARGE_ORDER and system.A.sparse else None


@remembered
def _dissection(system: System) -> Dissection:
    square = [M for matrix in (system.E, system.A, *system.N) for M in matrix.matrices]
    return dissection_of(*square, *nonlinear_patterns(system))


def has_costly_solves(system: System) -> bool:
    """Return whether every factorisation counts."""
    dissection = None if system.own_solver else dissection_for(system)
    return dissection is not None and is_costly(dissection)


def solver_bytes(system: System) -> float:
    """Return the size of one real factorisation, at most."""
    dissection = None if system.own_solver else dissection_for(system)
    return 0.0 if dissection is None else factor_bytes(dissection, symmetric=False)


def solvers_that_fit(system: System) -> float:
    """Return how many factorisations a task may keep."""
    each = solver_bytes(system)
    return max(1, _KEPT_SHARE * memory_limit() // each) if each else math.inf
