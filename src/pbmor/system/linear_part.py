"""What stands for a system with pointwise laws wherever poles, units or time scales are sought."""

import numpy as np

from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import Point
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import as_second_order
from pbmor.system.system import System
from pbmor.system.terms.algebra import constant, summed


def linear_part(system: System, point: Point | None = None) -> System:
    """Return the system with the slopes of its laws at the start in place of the laws. Without laws it is the same.

    They are taken at that point or a generic one, with the inputs in the middle of their ranges.
    """
    return _at_generic_point(system) if point is None or not system.pointwise else _at(system, point)


@remembered
def _at_generic_point(system: System) -> System | None:
    return _at(system, system.parameters.generic_point()) if system.pointwise else None


def _at(system: System, point: Point) -> System:
    at = Matrices(system, point)
    by_inputs = np.sum([law.by_inputs(at.x0, at.middle_input) for law in at.laws], axis=0)
    A, B = summed(system.A, constant(at.law_jacobian(at.x0, at.middle_input))), summed(system.B, constant(by_inputs))
    result = system.replaced(A=A, B=B, pointwise=None)
    return as_second_order(result) if system.is_second_order else result
