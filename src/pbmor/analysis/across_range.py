"""Checks across the whole parameter range: stability, and an invertible E."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pbmor.analysis.scaling import looks_uneven, well_scaled
from pbmor.analysis.stability import Stability, Verdict, stability_of
from pbmor.errors import SingularError
from pbmor.system.elimination import regular_form
from pbmor.system.matrices import Matrices
from pbmor.system.parameters import Point, Points
from pbmor.system.system import System

STABILITY_POINTS = 200
_COSTLY_ORDER = 100  # above it, a tenth of the points must do


class RangeStability(NamedTuple):
    unstable_share: float
    worst: Stability
    point: Point  # where it is worst


def range_points(system: System, count: int = STABILITY_POINTS) -> np.ndarray:
    """The corners of the parameter box, or 64 of them if there are more, and points spread through it."""
    space, size = system.parameters, len(system.parameters)
    if size > 6:
        corners = np.vstack([np.zeros(size), np.random.default_rng(0).integers(2, size=(62, size)), np.ones(size)])
    else:
        corners = np.array(list(product((0.0, 1.0), repeat=size)) if size else np.empty((0, 0)))
    return np.vstack([space.from_unit_cube(corners), space.spread(count)])


def singular_mass(system: System) -> str | None:
    """A sentence for the user if E is singular at the centre or a corner of the range, and not by constraints of
    index 1 that hold throughout it."""
    try:
        system = regular_form(system)
    except SingularError as error:
        return str(error)
    for point in range_points(system, 1)[0 if system.E.parameters else -1 :]:
        at = Matrices(system, point)
        if looks_uneven(at):
            at = Matrices(well_scaled(system), point)
        try:
            at.factorize_mass()
        except SingularError:
            return f"E is singular ({at.describe()})" if system.E.parameters else "E is singular"
    return None


def require_regular_mass(system: System) -> None:
    if problem := singular_mass(system):
        raise SingularError(
            f"{problem}; this task needs an invertible E, or constraints of index 1 throughout the range"
        )


def range_stability(system: System, points: Points | None = None) -> RangeStability:
    """Of the linear part, at the given points or across the parameter range."""
    if not system.A.parameters | system.E.parameters:
        points = system.parameters.spread(1)
    elif points is None:
        points = range_points(system, STABILITY_POINTS if system.order <= _COSTLY_ORDER else STABILITY_POINTS // 10)
    found = [stability_of(system, point) for point in points]
    worst = max(range(len(points)), key=lambda k: found[k].rank)
    share = float(np.mean([one.verdict is Verdict.UNSTABLE for one in found]))
    return RangeStability(unstable_share=share, worst=found[worst], point=points[worst])
