"""Undo the accidents of how a system was written down: the units of its states, and its equations' order and factors.

Bases, Gramians and step sizes all go by the size of vectors, which would drop small states that matter. So the work
is done on  left (sE - A) right,  where the two matrices have one entry in each row and column. They are found by:

1. pairing each equation with a state, and making E's diagonal 1;
2. taking the units in which E and A are symmetric, if there are any, since Galerkin projection then keeps stability;
3. failing that, the given units if A is dissipative in them, for the same reason;
4. failing that, or if they hide what matters, the units in which each state is as easy to reach as to observe.

A system whose own units are good enough is left alone.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.forms.form import Form
from pbmor.forms.units.responses import SHIFT_STEP, ResponseSizes, response_sizes
from pbmor.forms.units.symmetry import Symmetry, paired_equations, symmetrising_units
from pbmor.linalg.arrays import ROUNDING, Matrix, absolute_row_sums, is_symmetric, reciprocal, scaled, spread
from pbmor.linalg.definite import is_dissipative
from pbmor.linalg.subspace import unit_columns
from pbmor.progress.tasks import doing
from pbmor.spectrum.rates import STIFF, rate_ladder, state_rates
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import about_resting_input, linear_part
from pbmor.system.parameters import Point
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.transformations import rescaled

_HARMLESS = 300  # a spread of units, or a loss, that no method notices
_EVEN = 1e6  # a spread of rates or of sizes that meshes and materials explain
_LOSS_FOR_SYMMETRY = 1e4  # symmetry is worth this loss, and so is a dissipative A
_WIDEST_RANGE = 1e20  # of rates, that one reduced model can hold in double precision


class Scaling(NamedTuple):
    left: sp.csr_array
    right: sp.csr_array


@remembered
def in_good_units(system: System, *, for_projection: bool = False) -> Form | None:
    """Rewrite the system in the units of `scaling_of`. Its outputs and its poles stay the same."""
    scaling = scaling_of(system, for_projection=for_projection)
    return None if scaling is None else Form(rescaled(system, *scaling))


def looks_uneven(at: Matrices) -> bool:
    """A test without solves, for work so short that `scaling_of` would take longer."""
    sizes = (*at.row_sizes, absolute_row_sums(at.E.T), absolute_row_sums(at.A.T))
    return max(map(spread, sizes)) > _EVEN


def scaling_of(system: System, *, for_projection: bool = False) -> Scaling | None:
    """None if the system is fine as it is.

    Projection mixes the states, and with them their rounding errors. For that, the fastest states are scaled by their
    entry in A and not in E, so that they cannot drown the slowest.
    """
    doing("examining the model's units")
    is_nonlinear = system.is_nonlinear
    system = linear_part(system)
    system = about_resting_input(system) if system.expanded_from is None else system
    at = Matrices(system, system.parameters.generic_point())
    if system.is_second_order:
        return _by_energy(at)
    equation = paired_equations(at.E)
    if equation is None:
        return None
    n = system.order
    mass = sp.csr_array(at.E)[equation].diagonal()
    unit = 1 / np.sqrt(np.abs(mass))
    pairing = sp.csr_array((np.sign(mass), (np.arange(n), equation)), shape=(n, n))
    is_plain = (equation == np.arange(n)).all() and (mass > 0).all() and spread(unit) < _HARMLESS

    def scaling(units: np.ndarray, weights: np.ndarray | float = 1.0) -> Scaling:
        left = sp.csr_array(sp.diags_array(weights * unit / units) @ pairing)
        return Scaling(left=left, right=sp.diags_array(weights * unit * units, format="csr"))

    E, A = (scaled(pairing @ sp.csr_array(M), unit, unit) for M in (at.E, at.A))
    symmetry = symmetrising_units(E, A)
    rates = state_rates(Matrices.at_centre(System.of(E=E, A=A, B=unit, C=unit)))
    is_stiff = spread(rates) > STIFF
    if is_nonlinear and not symmetry.is_given and _exchanges_dissipate(E, A):
        # A flow is symmetric in units that grow exponentially along it. In those, POD would not see its outlet.
        symmetry = symmetry._replace(units=np.ones(n), is_exact=False)
    is_even = max(spread(rates), spread(unit), spread(symmetry.units) ** 2) < _EVEN
    if symmetry.is_exact and symmetry.parts == 1 and is_even:
        # The commonest large model is settled here, without a solve.
        return None if is_plain and symmetry.is_given else scaling(symmetry.units)

    if is_nonlinear:
        units = _units_beside_H(A, symmetry)
        return None if is_plain and spread(units) < _HARMLESS else scaling(units)

    tamed = Matrices(rescaled(system, *scaling(symmetry.units)), at.point)
    slowest = _slowest_rate(tamed) or 1 / (system.longest_time or 1.0)
    slowest = rates[rates > 0].min(initial=slowest)  # in poor units the estimate may be far too high
    fastest = max(slowest, min(rates.max(), _WIDEST_RANGE * slowest))
    sizes = response_sizes(tamed, rate_ladder(slowest, np.minimum(rates, fastest), SHIFT_STEP), rates)
    harmless = _units_that_lose_little(sizes, symmetry)
    if harmless is not None:
        units = harmless
    elif _suits_projection(rescaled(system, *scaling(np.ones(n))), at.point):
        units = np.ones(n)
    else:
        units = symmetry.units * sizes.balancing_units(np.arange(n))
    if for_projection and is_stiff:
        return scaling(units, weights=1 / np.sqrt(1 + rates / max(slowest, fastest / np.sqrt(_WIDEST_RANGE))))
    return None if is_plain and (units == 1).all() else scaling(units)


def _by_energy(at: Matrices) -> Scaling:
    """A position counts by its stiffness, and a velocity by its mass."""
    n = at.system.order // 2
    mass = np.abs(at.E.diagonal()[n:])
    stiffness = np.abs(at.A.diagonal(-n))
    has_both = (mass > 0) & (stiffness > 0)
    squares = stiffness[has_both] / mass[has_both] if has_both.any() else np.array([at.fastest_rate**2])
    of_q = np.sqrt(reciprocal(np.where(stiffness > 0, stiffness, squares.min() * mass)))
    of_v = np.sqrt(reciprocal(np.where(mass > 0, mass, stiffness / squares.max())))
    left, right = (sp.diags_array(np.r_[first, of_v], format="csr") for first in (1 / of_q, of_q))
    return Scaling(left=left, right=right)


def _exchanges_dissipate(E: Matrix, A: Matrix) -> bool:
    """One-way links are left out, since they may join fields in different units, and move no pole."""
    exchanges = sp.csr_array(sp.csr_array(A).multiply(A.T != 0))
    return is_symmetric(E) and is_dissipative(exchanges, ROUNDING * absolute_row_sums(exchanges))


def _units_beside_H(A: Matrix, symmetry: Symmetry) -> np.ndarray:
    """Linear responses miss what nonlinear terms excite. A state that A does not move goes by how hard it acts."""
    units = symmetry.units.copy()
    is_moved = absolute_row_sums(A) > 0
    effects = absolute_row_sums(scaled(A, 1 / units, units).T)
    is_lifted = ~is_moved & (effects > 0)
    if is_lifted.any() and effects[is_moved].any():
        units[is_lifted] *= np.median(effects[is_moved & (effects > 0)]) / effects[is_lifted]
    return units


def _slowest_rate(at: Matrices) -> float | None:
    try:
        return SlowPoles(at).slowest_rate
    except SingularError:  # in poor units a regular A can look singular
        return None


def _units_that_lose_little(sizes: ResponseSizes, symmetry: Symmetry) -> np.ndarray | None:
    """Return the given or the symmetrising units, if either will do. `sizes` are measured in the latter."""
    given = np.ones(len(symmetry.units))
    given_loss = sizes.loss(1 / symmetry.units)
    if given_loss < _HARMLESS and (symmetry.is_given or not symmetry.is_exact):
        return given
    # Symmetry cannot tell the unit of one part against another, but the responses can.
    by_part = sizes.balancing_units(symmetry.part)
    # A flow in one dimension is symmetric too, in units that grow exponentially along it and so lose much.
    allowed = 3 * given_loss if given_loss < _HARMLESS else _LOSS_FOR_SYMMETRY
    if symmetry.is_exact and sizes.loss(by_part) < allowed:
        return symmetry.units * by_part
    return given if given_loss < _HARMLESS else None


def _suits_projection(system: System, point: Point) -> bool:
    """Return whether A is dissipative, and the steady states that matter are of about one size.

    At higher frequencies, what a flow carries dies out exponentially. Units that made up for that would ruin the rest.
    """
    at = Matrices(system, point)
    if not (is_symmetric(at.E) and is_dissipative(at.A, ROUNDING * absolute_row_sums(at.A))):
        return False
    try:
        solver = at.factorize(0.0)
    except SingularError:
        return False
    X, Y = (np.abs(unit_columns(solver.solve(F, side))) for F, side in ((at.B, False), (at.C.T, True)))
    overlaps = Y.T @ X > 1 / _LOSS_FOR_SYMMETRY
    return bool(overlaps.any(axis=0).all() and overlaps.any(axis=1).all())
