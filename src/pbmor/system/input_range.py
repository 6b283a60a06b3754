"""What follows from the declared ranges. A verdict on a system holds for those ranges, and not for u = 0."""

from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np

from pbmor.checks import checked_input_range
from pbmor.linalg.arrays import thinned
from pbmor.system.parameters import Point, Points
from pbmor.system.ports.named_inputs import check_inputs_in_coefficients
from pbmor.system.ports.names import name_and_unit
from pbmor.system.system import System, input_labels, named_matrices

_MOST_DRIVEN = 32  # operating points with the inputs at the ends of their ranges


class OperatingPoint(NamedTuple):
    """A parameter point and constant inputs."""

    point: Point
    u: np.ndarray


def coupled_inputs(system: System) -> list[int]:
    """Return the inputs that change the dynamics: those in N, and the free inputs that those are products of."""
    dependent = system.dependent_inputs
    coupled = set(system.bilinear_inputs)
    for j, one in enumerate(dependent.products, dependent.columns.start):
        if j in coupled:
            coupled.update(dependent.free_inputs_of(one))
    return sorted(coupled)


def starting_inputs(system: System) -> np.ndarray:
    """Return the inputs in range that are nearest to zero."""
    bounds = system.input_range
    return np.zeros(system.inputs) if bounds is None else np.clip(0, *bounds.T)


def resting_input(system: System, point: Point | None = None) -> np.ndarray | None:
    """Return the value nearest to zero that each input in N may take, and 0 for the others. It is None if all are 0.

    Products follow from the free inputs, at the given point or at a generic one. Without products, an input that is
    in B too counts as 0 beside H, since it would move the state from x = 0, where poles are taken.
    """
    if not system.bilinear_inputs:
        return None
    u = starting_inputs(system)
    is_coupled = np.zeros(system.inputs, dtype=bool)
    is_coupled[coupled_inputs(system)] = True
    if system.dependent_inputs.products:
        u = system.dependent_inputs.filled(system.parameters.generic_point() if point is None else point, u)
        return np.where(is_coupled & np.isfinite(u), u, 0.0)
    for B in system.B.matrices if system.has("H") else ():
        is_coupled &= ~B.any(axis=0)
    u = np.where(is_coupled, u, 0.0)
    return u if u.any() else None


def resting_input_or_zeros(system: System) -> np.ndarray:
    """Return the `resting_input`, and zeros in place of None."""
    u = resting_input(system)
    return np.zeros(system.inputs) if u is None else u


def driven_points(system: System, points: Points, bounds: np.ndarray) -> list[OperatingPoint]:
    """Pair the points with all inputs high, all low, and random mixtures. `bounds` has the shape (inputs, 2).

    Products of the inputs may be extreme anywhere within the ranges, so those inputs count too.
    For a nonlinear system there are none, since its poles at the start say nothing about a driven system.
    """
    if not system.bilinear_inputs or system.is_nonlinear:
        return []
    dependent = system.dependent_inputs
    low, high = bounds.T
    pairs = list(product(thinned(points, _MOST_DRIVEN // 2), (high, low)))
    extremes = [np.r_[u, high[len(u) :]] for u in dependent.extremes]
    pairs += product(thinned(points, 2), extremes)
    if len(system.bilinear_inputs) > 1:
        is_high = np.random.default_rng(0).random((system.inputs, _MOST_DRIVEN)).T < 0.5
        pairs += zip(cycle(points), np.where(is_high, high, low))
    return [OperatingPoint(point, dependent.filled(point, u)) for point, u in pairs]


def with_input_range(system: System, given: Any) -> System:
    """Declare another range, and keep all else. None leaves the system as it is."""
    bounds = checked_input_range(given, system.inputs)
    if bounds is None or (system.input_range is not None and (bounds == system.input_range).all()):
        return system
    check_inputs_in_coefficients(named_matrices(system), system.parameters, input_labels(system), bounds)
    return system.with_(input_range=bounds)


def described(system: System, point: Point, u: np.ndarray | None) -> str:
    """Name the parameters' values, and those of any constant inputs in N."""
    if u is None:
        return system.parameters.describe(point)
    labels = input_labels(system)
    texts = [f"{name_and_unit(labels[j])[0]} = {u[j]:.4g}" for j in coupled_inputs(system) if j < system.free_inputs]
    if system.parameters or not texts:
        texts.insert(0, system.parameters.describe(point))
    return ", ".join(texts)
