"""Checks across the declared ranges of parameters and inputs: stability, and an invertible E."""

from typing import NamedTuple

import numpy as np

from pbmor.analysis.stability.verdict import Stability, Verdict, stability_of
from pbmor.errors import SingularError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.forms.units.scaling import looks_uneven
from pbmor.spectrum.poles import DENSE_LIMIT
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import OperatingPoint, driven_points, resting_input
from pbmor.system.parameters import Point, Points
from pbmor.system.system import System

MANY_POINTS = 200
FEW_POINTS = 20
FEW_POINTS_ABOVE = 24  # above this order, the few points must do


class RangeStability(NamedTuple):
    unstable_share: float
    worst: Stability
    point: Point  # where it is worst
    u: np.ndarray | None  # the constant input there, or None for zero


def singular_mass(system: System) -> str | None:
    """A sentence for the user if E is singular at the centre or a corner of the range, and not by constraints of
    index 1 that hold throughout it."""
    try:
        regular = prepare(system, Purpose.MASS).system
    except SingularError as error:
        return str(error)
    points = system.parameters.corners_and_centre()
    for point in points if regular.E.parameters else points[-1:]:
        at = Matrices(regular, point)
        if looks_uneven(at):
            at = Matrices(prepare(system, Purpose.POLES).system, point)
        try:
            at.factorize_mass()
        except SingularError:
            return f"E is singular ({at.describe()})" if regular.E.parameters else "E is singular"
    return None


def require_regular_mass(system: System) -> None:
    problem = singular_mass(system)
    if problem:
        raise SingularError(
            f"{problem}; this task needs an invertible E, or constraints of index 1 throughout the range"
        )


def range_stability(system: System, points: Points | None = None) -> RangeStability:
    """Check at the given points or across the parameter range, with resting inputs and at the ends of their ranges.

    The share, and the pole of a stable system, are those with resting inputs.
    """
    system = prepare(system, Purpose.ANALYSIS).system
    resting = _resting_points(system, points)
    found = [stability_of(system, point) for point in resting]
    worst = max(range(len(resting)), key=lambda k: found[k].rank)
    share = float(np.mean([one.verdict is Verdict.UNSTABLE for one in found]))
    for point, u in () if share else _driven_points(system, points):
        driven = stability_of(system, point, u)
        if driven.verdict is Verdict.UNSTABLE:
            return RangeStability(unstable_share=share, worst=driven, point=point, u=u)
    return RangeStability(unstable_share=share, worst=found[worst], point=resting[worst], u=resting_input(system))


def _resting_points(system: System, given: Points | None) -> Points:
    space = system.parameters
    if not (system.A.parameters or system.E.parameters or system.pointwise) and resting_input(system) is None:
        return space.spread(1)
    if given is not None:
        return given
    return space.corners_and_spread(FEW_POINTS if system.order > FEW_POINTS_ABOVE or system.pointwise else MANY_POINTS)


def _driven_points(system: System, given: Points | None) -> list[OperatingPoint]:
    """A large system gets only the first two, and a large Carleman expansion none."""
    if system.input_range is None:
        return []
    driven = driven_points(
        system, system.parameters.corners_and_centre() if given is None else given, system.input_range
    )
    if system.order <= DENSE_LIMIT:
        return driven
    return [] if system.expanded_from else driven[:2]
