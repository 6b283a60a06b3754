"""What follows from the declared range of the inputs. A verdict on a system holds for that range, not for u = 0."""

import copy
from typing import Any

import numpy as np

from pbmor.checks import checked_input_range
from pbmor.system.algebra import with_couplings
from pbmor.system.names import name_and_unit
from pbmor.system.parameters import Point
from pbmor.system.remembered import remembered
from pbmor.system.system import System, input_labels


def resting_input(system: System) -> np.ndarray | None:
    """Return the value nearest to zero that each input in N may take, and 0 for the others. It is None if all are 0.

    With H, an input that is in B too counts as 0, since it would move the state from x = 0, where poles are taken.
    """
    if system.input_range is None or not system.bilinear_inputs:
        return None
    coupled, u = list(system.bilinear_inputs), np.zeros(system.inputs)
    if system.H.terms:
        coupled = [j for j in coupled if not any(term.matrix[:, j].any() for term in system.B.terms)]
    u[coupled] = np.clip(0, *system.input_range[coupled].T)
    return u if u.any() else None


@remembered
def about_resting_input(system: System) -> System | None:
    """Move what N does at the resting input into A, and count those inputs from there. B stays as it is.

    The result has the same dynamics across the range, and its linear part is one that the system really has.
    """
    if (u := resting_input(system)) is None or system.input_range is None:
        return None
    bounds = system.input_range - u[:, None]
    result = system.replaced(A=with_couplings(system.A, system.N, u), input_range=bounds if bounds.any() else None)
    result.is_second_order = system.is_second_order
    return result


def with_input_range(system: System, given: Any) -> System:
    """Declare another range, and keep all else. None leaves the system as it is."""
    bounds = checked_input_range(given, system.inputs)
    if bounds is None or (system.input_range is not None and (bounds == system.input_range).all()):
        return system
    result = copy.copy(system)
    result.input_range = bounds
    return result


def described(system: System, point: Point, u: np.ndarray | None) -> str:
    """Name the parameters' values, and those of any constant inputs in N."""
    if u is None:
        return system.parameters.describe(point)
    inputs = [f"{name_and_unit(input_labels(system)[j])[0]} = {u[j]:.4g}" for j in system.bilinear_inputs]
    return ", ".join([system.parameters.describe(point)] * bool(system.parameters) + inputs)
