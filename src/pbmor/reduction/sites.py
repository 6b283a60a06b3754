"""Turn the user's samples, shifts and directions into interpolation sites."""

from typing import Any

import numpy as np

from pbmor.errors import PbmorError
from pbmor.reduction.bases import Site
from pbmor.reduction.irka import irka
from pbmor.system.bilinear import BilinearSystem, checked_shifts, whole_number
from pbmor.system.matrices import Matrices

DEFAULT_SAMPLES = 4
MAX_SAMPLES = 10_000


def sample_points(system: BilinearSystem, samples: Any) -> np.ndarray:
    """From a list of points, or a count of points to spread over the range."""
    if samples is None or isinstance(samples, int | np.integer):
        if (count := whole_number(DEFAULT_SAMPLES if samples is None else samples, "samples")) > MAX_SAMPLES:
            raise PbmorError(f"samples is {count}; the limit is {MAX_SAMPLES:,}")
        return system.parameters.spread(count)
    points = system.parameters.points(samples)
    if not len(points):
        raise PbmorError("samples is empty: give at least one parameter point")
    return points


def given_sites(system: BilinearSystem, points: np.ndarray, shifts: Any, right: Any, left: Any) -> list[Site]:
    table = checked_shifts(shifts)
    if table.ndim > 2 or (table.ndim == 2 and len(table) != len(points)):
        raise PbmorError(f"shifts has shape {table.shape}: give one list, or one for each of {len(points)} sample(s)")
    table = np.broadcast_to(table, (len(points), table.shape[-1]))
    b = _directions(right, "right", (*table.shape, system.inputs))
    c = _directions(left, "left", (*table.shape, system.outputs))
    return list(map(Site, points, table, b, c))


def irka_sites(
    system: BilinearSystem, points: np.ndarray, order: int, right: Any, left: Any
) -> tuple[list[Site], dict[str, Any]]:
    """Directions that the user gives replace IRKA's."""
    b = _directions(right, "right", (len(points), order, system.inputs))
    c = _directions(left, "left", (len(points), order, system.outputs))
    results = [irka(Matrices(system, point), order) for point in points]
    sites = [
        Site(
            points[k],
            result.shifts,
            result.right[:, :, None] if right is None else b[k, : len(result.shifts)],
            result.left[:, :, None] if left is None else c[k, : len(result.shifts)],
        )
        for k, result in enumerate(results)
    ]
    return sites, {
        "irka_converged": all(result.converged for result in results),
        "irka_iterations": max(result.iterations for result in results),
    }


def _directions(given: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Shape (samples, shifts, size, directions). Without a direction, all of them."""
    size = shape[-1]
    if given is None:
        return np.broadcast_to(np.eye(size), (*shape, size))
    try:
        array = np.atleast_1d(np.asarray(given, dtype=complex))
        if array.shape[-1] != size:
            raise ValueError
        array = np.broadcast_to(array if array.imag.any() else array.real, shape)
    except (TypeError, ValueError):
        raise PbmorError(
            f"{name} must have shape {shape[2:]}, {shape[1:]} (per shift) or {shape} (per sample)"
        ) from None
    if not (np.isfinite(array).all() and array.any(axis=-1).all()):
        raise PbmorError(f"each {name} direction must be finite and not zero")
    return array[..., None]
