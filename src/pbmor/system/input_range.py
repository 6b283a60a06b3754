"""What follows from the declared range of the inputs. A verdict on a system holds for that range, not for u = 0."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pbmor.checks import checked_input_range
from pbmor.system.parameters import Point
from pbmor.system.ports.named_inputs import named_inputs
from pbmor.system.ports.names import name_and_unit
from pbmor.system.remembered import remembered
from pbmor.system.system import System, input_labels, named_matrices, real_input_count
from pbmor.system.terms.algebra import with_couplings


def coupled_inputs(system: System) -> list[int]:
    """Return the inputs that change the dynamics: those in N, and the real inputs that those are products of."""
    coupled = set(system.bilinear_inputs)
    if products := system.marks.products:
        for j, product in enumerate(products.inputs, products.columns.start):
            coupled.update(products.real_inputs_of(product) if j in coupled else ())
    return sorted(coupled)


def with_products_set(system: System, points: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return the inputs with any further ones of a bilinear form set from the real ones."""
    return system.marks.products.filled(points, u) if system.marks.products else u


def checked_products(system: System, point: Point, u: np.ndarray) -> np.ndarray:
    """Like `with_products_set` at one point, but with an error that names a coefficient that is not finite."""
    if products := system.marks.products:
        for factor, _ in (*products.inputs, *products.outputs):
            factor.at(products.values(point[None], u[None]))
    return with_products_set(system, point, u)


def resting_input(system: System, point: Point | None = None) -> np.ndarray | None:
    """Return the value nearest to zero that each input in N may take, and 0 for the others. It is None if all are 0.

    With H, an input that is in B too counts as 0, since it would move the state from x = 0, where poles are taken.
    Products follow from the real inputs, at the given point or at a generic one.
    """
    if system.marks.products and system.bilinear_inputs:
        u = np.zeros(system.inputs) if system.input_range is None else np.clip(0, *system.input_range.T)
        u = with_products_set(system, system.parameters.generic_point() if point is None else point, u)
        return np.where(np.isfinite(u) & np.isin(np.arange(system.inputs), coupled_inputs(system)), u, 0.0)
    if system.input_range is None or not system.bilinear_inputs:
        return None
    coupled, u = list(system.bilinear_inputs), np.zeros(system.inputs)
    if system.H.terms:
        coupled = [j for j in coupled if not any(term.matrix[:, j].any() for term in system.B.terms)]
    u[coupled] = np.clip(0, *system.input_range[coupled].T)
    return u if u.any() else None


def starting_inputs(system: System) -> np.ndarray:
    """Return the inputs for another program to start from: those in range that are nearest to zero."""
    bounds = system.input_range
    return np.zeros(system.inputs) if bounds is None else np.clip(0, *bounds.T)


@remembered
def about_resting_input(system: System) -> System | None:
    """Move what N does at the resting input into A, and count those inputs from there. B stays as it is.

    The result has the same dynamics across the range, and its linear part is one that the system really has.
    """
    if (u := resting_input(system)) is None:
        return None
    bounds = np.zeros(0) if system.input_range is None else system.input_range - u[:, None]
    result = system.replaced(A=with_couplings(system.A, system.N, u), input_range=bounds if bounds.any() else None)
    result.marks = replace(system.marks, products=None)  # counted from there, they are no longer products
    result.is_second_order = system.is_second_order
    return result


def with_input_range(system: System, given: Any) -> System:
    """Declare another range, and keep all else. None leaves the system as it is."""
    bounds = checked_input_range(given, system.inputs)
    if bounds is None or (system.input_range is not None and (bounds == system.input_range).all()):
        return system
    result = copy.copy(system)
    result.input_range = bounds
    if system.named_inputs:
        named_inputs(named_matrices(system), system.parameters, input_labels(system), bounds)
    return result


def described(system: System, point: Point, u: np.ndarray | None) -> str:
    """Name the parameters' values, and those of any constant inputs in N."""
    if u is None:
        return system.parameters.describe(point)
    real = [j for j in coupled_inputs(system) if j < real_input_count(system)]
    inputs = [f"{name_and_unit(input_labels(system)[j])[0]} = {u[j]:.4g}" for j in real]
    return ", ".join([system.parameters.describe(point)] * bool(system.parameters or not inputs) + inputs)
