"""Measure what a reduced model achieves: its interpolation conditions, and its stability."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pbmor.errors import SingularError
from pbmor.reduction.bases import Promise, Site
from pbmor.system.bilinear import BilinearSystem
from pbmor.system.matrices import Matrices
from pbmor.system.stability import rightmost_pole
from pbmor.system.transfer import subsystem

STABILITY_POINTS = 200


def residuals(fom: BilinearSystem, roms: list[BilinearSystem], promise: Promise) -> list[dict[str, float]]:
    """For each reduced model, the worst relative misfit of each condition, over all sites and subsystems."""
    worst = [dict.fromkeys(promise.conditions, 0.0) for _ in roms]
    for site in promise.sites:
        full, reduced = Matrices(fom, site.point), [Matrices(rom, site.point) for rom in roms]
        for condition, k in product(
            promise.conditions, range(1, (promise.subsystems if fom.bilinear_inputs else 1) + 1)
        ):
            exact = _matched(full, site, condition, k, promise.all_orders)
            for misfits, at in zip(worst, reduced, strict=True):
                try:
                    gap = float(np.linalg.norm(_matched(at, site, condition, k, promise.all_orders) - exact))
                except SingularError:
                    gap = np.inf
                misfits[condition] = max(misfits[condition], float(gap / (np.linalg.norm(exact) or 1.0)))
    return worst


def _matched(at: Matrices, site: Site, condition: str, k: int, all_orders: bool) -> np.ndarray:
    """Every number that one condition matches in subsystem k."""
    count = len(site.shifts)
    one_order = range(count - k, count) if condition == "left" else range(k)
    numbers = []
    for indices in product(range(count), repeat=k) if all_orders else [one_order]:
        b = np.eye(at.system.inputs) if condition == "left" else site.right[indices[0]]
        H = subsystem(at, site.shifts[list(indices)], b, None if condition in ("right", "left") else condition)
        numbers.append((H if condition == "right" else site.left[indices[-1]].T @ H).ravel())
    return np.concatenate(numbers)


class Stability(NamedTuple):
    unstable_share: float
    pole: complex  # the rightmost of all
    point: np.ndarray


def range_points(system: BilinearSystem, count: int = STABILITY_POINTS) -> np.ndarray:
    """The corners of the parameter box, or 64 of them if there are more, and points spread through it."""
    space, size = system.parameters, len(system.parameters)
    if size > 6:
        corners = np.vstack([np.zeros(size), np.random.default_rng(0).integers(2, size=(62, size)), np.ones(size)])
    else:
        corners = np.array(list(product((0.0, 1.0), repeat=size)) if size else np.empty((0, 0)))
    return np.vstack([space.from_unit_cube(corners), space.spread(count)])


def singular_mass(system: BilinearSystem) -> str | None:
    """A sentence for the user if E is singular at the centre or a corner of the parameter range."""
    for point in range_points(system, 1)[0 if system.E.parameters else -1 :]:
        at = Matrices(system, point)
        try:
            at.factorize_mass()
        except SingularError:
            return f"E is singular ({at.describe()})" if system.E.parameters else "E is singular"
    return None


def require_regular_mass(system: BilinearSystem) -> None:
    if problem := singular_mass(system):
        raise SingularError(f"{problem}, and this task needs an invertible E")


def stability(rom: BilinearSystem) -> Stability:
    """Of the linear part, across the parameter range."""
    count = STABILITY_POINTS if rom.order <= 100 else STABILITY_POINTS // 10
    points = range_points(rom, count) if rom.A.parameters | rom.E.parameters else rom.parameters.spread(1)
    poles = np.array([rightmost_pole(Matrices(rom, point)) for point in points])
    return Stability(float(np.mean(poles.real > 0)), poles[poles.real.argmax()], points[poles.real.argmax()])
