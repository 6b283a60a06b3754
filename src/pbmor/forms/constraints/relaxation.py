"""Make E invertible: solve the constraints where that is possible, and else give them a token mass."""

import contextlib

import numpy as np
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.forms.constraints.elimination import eliminated
from pbmor.forms.constraints.semi_explicit import constraint_solver, differential_order, semi_explicit
from pbmor.forms.form import Form
from pbmor.linalg.arrays import reciprocal
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.algebra import block, placed, summed

_RELAXATION = 1e8  # times the fastest rate. The outputs then change by less than its inverse


def with_regular_mass(system: System) -> Form | None:
    """Rewrite a system with constraints. Raise an error unless their index is 1."""
    form = semi_explicit(system)
    return form and (eliminated(form.system) or _relaxed(form.system))


def with_regular_mass_if_possible(system: System) -> Form | None:
    """Leave a system of a higher index as it is, since it still has transfer functions to interpolate."""
    with contextlib.suppress(SingularError):
        return with_regular_mass(system)
    return None


@remembered
def _relaxed(system: System) -> Form:
    """With E22 = -A22 / rate, the states x2 of a semi-explicit system follow a little later."""
    n = system.order
    own = differential_order(system)
    at = Matrices(system, system.parameters.generic_point())
    A = sp.csr_array(at.A)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], own)
    through_constraints = A[:own, own:] @ constraint_solver(at, own).solve(A[own:, :own] @ signs)
    coupled_rate = (np.abs(through_constraints) * reciprocal(at.row_sizes[0][:own])).max(initial=0)
    rate = _RELAXATION * max(at.fastest_rate, coupled_rate, 1 / (system.longest_time or np.inf))
    E22 = block(system.A, slice(own, n), slice(own, n)).transformed(lambda M: -M / rate)
    return Form(system.replaced(E=summed(system.E, placed(E22, (n, n), own, own))).with_(relaxed_states=n - own))
