"""Scale the equations and the states alike, so that Galerkin projection keeps a system symmetric and passive."""

import numpy as np
import scipy.sparse as sp

from pbmor.forms.form import Form
from pbmor.linalg.arrays import reciprocal
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import Mechanics, in_coordinates
from pbmor.system.system import System
from pbmor.system.transformations import rescaled

_HELD = 1e8  # times the usual rate of a state


@remembered
def with_unit_mass(system: System) -> Form:
    """A state counts by its mass, or if a penalty holds it, by that."""
    at = Matrices(system, system.parameters.generic_point())
    mass = np.abs(at.E.diagonal())
    stiffness = np.abs(at.A.diagonal())
    rates = (stiffness * reciprocal(mass))[stiffness * mass > 0]
    sizes = mass + stiffness / (_HELD * np.median(rates)) if rates.size else mass
    units = sp.diags_array(1 / np.sqrt(np.where(sizes > 0, sizes, 1)), format="csr")
    return Form(rescaled(system, units, units))


@remembered
def with_unit_stiffness(system: System) -> Form:
    """Give a second-order system's K a unit diagonal. A penalty in it then cannot magnify the rounding of a basis."""
    at = Mechanics.of(system).at(system.parameters.columns(system.parameters.generic_point()[None]))
    mass = np.abs(at.M.diagonal())
    stiffness = np.abs(at.K.diagonal())
    squares = (stiffness * reciprocal(mass))[(stiffness > 0) & (mass > 0)]
    sizes = np.where(stiffness > 0, stiffness, (squares.min() if squares.size else 1.0) * mass)
    return Form(in_coordinates(system, sp.diags_array(np.sqrt(reciprocal(sizes)), format="csr")))
