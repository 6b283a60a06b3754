"""Checks across the declared ranges of parameters and inputs: stability, and an invertible E."""

from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from pbmor.analysis.stability.verdict import Stability, Verdict, stability_of
from pbmor.errors import SingularError
from pbmor.forms.constraints.elimination import regular_form
from pbmor.forms.products import bilinear_form
from pbmor.forms.units.scaling import looks_uneven, well_scaled
from pbmor.spectrum.poles import DENSE_LIMIT
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import resting_input, with_products_set
from pbmor.system.parameters import Point, Points
from pbmor.system.system import System, is_nonlinear

STABILITY_POINTS = 200
COSTLY_ORDER, POINTS_WHEN_COSTLY = 24, 20  # above that order, fewer points must do
_DRIVEN_PLACES = 32  # at most, with the inputs at ends of their ranges


class RangeStability(NamedTuple):
    unstable_share: float
    worst: Stability
    point: Point  # where it is worst
    u: np.ndarray | None  # the constant input there, or None for zero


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
        system = regular_form(bilinear_form(system))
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
    """Check at the given points or across the parameter range, with resting inputs and at the ends of their ranges.

    The share, and the pole of a stable system, are those with resting inputs.
    """
    system, given = bilinear_form(system), points
    if not (system.A.parameters or system.E.parameters or system.pointwise) and resting_input(system) is None:
        points = system.parameters.spread(1)
    elif points is None:
        points = range_points(
            system, STABILITY_POINTS if system.order <= COSTLY_ORDER and not system.pointwise else POINTS_WHEN_COSTLY
        )
    found = [stability_of(system, point) for point in points]
    worst = max(range(len(points)), key=lambda k: found[k].rank)
    share = float(np.mean([one.verdict is Verdict.UNSTABLE for one in found]))
    places = []
    if system.input_range is not None and not share:
        places = driven_places(system, range_points(system, 1) if given is None else given, system.input_range)
    if system.order > DENSE_LIMIT:  # a large system gets only the first two
        places = [] if system.expanded_from else places[:2]
    for point, u in places:
        if (driven := stability_of(system, point, u)).verdict is Verdict.UNSTABLE:
            return RangeStability(unstable_share=share, worst=driven, point=point, u=u)
    return RangeStability(unstable_share=share, worst=found[worst], point=points[worst], u=resting_input(system))


def driven_places(system: System, points: Points, bounds: np.ndarray) -> list[tuple[Point, np.ndarray]]:
    """Pair the points with all inputs high, all low, and random mixtures. `bounds` has the shape (inputs, 2).

    Products of the inputs may be extreme anywhere within the ranges, so those places count too.
    For a nonlinear system there are none, since its poles at the start say nothing about a driven system.
    """
    if not system.bilinear_inputs or is_nonlinear(system):
        return []
    low, high = bounds.T
    is_high = np.random.default_rng(0).random((system.inputs, _DRIVEN_PLACES)).T < 0.5
    places = list(product(points[:: -(-2 * len(points) // _DRIVEN_PLACES)], (high, low)))
    mixed = zip(cycle(points), np.where(is_high, high, low)) if len(system.bilinear_inputs) > 1 else ()
    extremes = system.marks.products.extremes if system.marks.products else ()
    places += product(points[:: -(-len(points) // 2)], (np.r_[u, high[len(u) :]] for u in extremes))
    return [(point, with_products_set(system, point, u)) for point, u in (*places, *mixed)]
