"""Checks across the whole parameter range: stability, and an invertible E."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pbmor.analysis.poles import rightmost_pole
from pbmor.errors import SingularError
from pbmor.system.matrices import Matrices
from pbmor.system.system import System

STABILITY_POINTS = 200


class Stability(NamedTuple):
    unstable_share: float
    pole: complex  # the rightmost of all
    point: np.ndarray


def range_points(system: System, count: int = STABILITY_POINTS) -> np.ndarray:
    """The corners of the parameter box, or 64 of them if there are more, and points spread through it."""
    space, size = system.parameters, len(system.parameters)
    if size > 6:
        corners = np.vstack([np.zeros(size), np.random.default_rng(0).integers(2, size=(62, size)), np.ones(size)])
    else:
        corners = np.array(list(product((0.0, 1.0), repeat=size)) if size else np.empty((0, 0)))
    return np.vstack([space.from_unit_cube(corners), space.spread(count)])


def singular_mass(system: System) -> str | None:
    """A sentence for the user if E is singular at the centre or a corner of the parameter range."""
    for point in range_points(system, 1)[0 if system.E.parameters else -1 :]:
        at = Matrices(system, point)
        try:
            at.factorize_mass()
        except SingularError:
            return f"E is singular ({at.describe()})" if system.E.parameters else "E is singular"
    return None


def require_regular_mass(system: System) -> None:
    if problem := singular_mass(system):
        raise SingularError(f"{problem}, and this task needs an invertible E")


def stability(rom: System) -> Stability:
    """Of the linear part, across the parameter range."""
    count = STABILITY_POINTS if rom.order <= 100 else STABILITY_POINTS // 10
    points = range_points(rom, count) if rom.A.parameters | rom.E.parameters else rom.parameters.spread(1)
    poles = np.array([rightmost_pole(Matrices(rom, point)) for point in points])
    return Stability(float(np.mean(poles.real > 0)), poles[poles.real.argmax()], points[poles.real.argmax()])
