"""Systems that stand for another wherever its poles, units or time scales are sought. They have other outputs."""

import numpy as np

from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import resting_input
from pbmor.system.parameters import Point
from pbmor.system.ports.dependent_inputs import DependentInputs
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import with_blocks_of
from pbmor.system.system import System
from pbmor.system.terms.algebra import constant, summed, with_couplings


def linear_part(system: System, point: Point | None = None) -> System:
    """Return the system with the slopes of its laws at the start in place of the laws. Without laws it is the same.

    They are taken at that point or a generic one, with the inputs in the middle of their ranges.
    """
    if not system.pointwise:
        return system
    return _at_generic_point(system) if point is None else _with_slopes(system, point)


def about_resting_input(system: System) -> System:
    """Move what N does at the resting input into A, and count those inputs from there. B stays as it is.

    The result has the same dynamics across the range, and its linear part is one that the system really has.
    """
    return _about_resting_input(system) or system


@remembered
def _at_generic_point(system: System) -> System:
    return _with_slopes(system, system.parameters.generic_point())


def _with_slopes(system: System, point: Point) -> System:
    at = Matrices(system, point)
    by_states = at.law_jacobian(at.x0, at.middle_input)
    by_inputs = np.sum([law.by_inputs(at.x0, at.middle_input) for law in at.laws], axis=0)
    A = summed(system.A, constant(by_states))
    B = summed(system.B, constant(by_inputs))
    return with_blocks_of(system, system.replaced(A=A, B=B, pointwise=None))


@remembered
def _about_resting_input(system: System) -> System | None:
    u = resting_input(system)
    if u is None:
        return None
    bounds = np.zeros(0) if system.input_range is None else system.input_range - u[:, None]
    shifted = system.replaced(A=with_couplings(system.A, system.N, u), input_range=bounds if bounds.any() else None)
    # Counted from there, the inputs are no longer products of each other.
    dependent = DependentInputs(constants=system.dependent_inputs.constants)
    return shifted.with_(dependent_inputs=dependent, is_second_order=system.is_second_order)
