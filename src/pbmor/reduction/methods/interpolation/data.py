"""The user's shifts and directions, or IRKA's, as one set of interpolation data per sample."""

import numpy as np
from numpy.typing import ArrayLike

from pbmor.checks import checked_shifts
from pbmor.errors import PbmorError
from pbmor.reduction.bases import InterpolationData, Report
from pbmor.reduction.h2.irka import irka
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System


def given_data(
    system: System,
    given: System,
    points: np.ndarray,
    shifts: ArrayLike,
    right: ArrayLike | None,
    left: ArrayLike | None,
) -> list[InterpolationData]:
    """The directions are for the given model, which the system is a form of."""
    table = checked_shifts(shifts)
    if table.ndim > 2 or (table.ndim == 2 and len(table) != len(points)):
        raise PbmorError(f"shifts has shape {table.shape}: give one list, or one for each of {len(points)} sample(s)")
    table = np.broadcast_to(table, (len(points), table.shape[-1]))
    b = _padded_directions(right, "right", given.inputs, system.inputs, table.shape)
    c = _padded_directions(left, "left", given.outputs, system.outputs, table.shape)
    return [InterpolationData(point=points[k], shifts=table[k], right=b[k], left=c[k]) for k in range(len(points))]


def irka_data(
    system: System, given: System, points: np.ndarray, order: int, right: ArrayLike | None, left: ArrayLike | None
) -> tuple[list[InterpolationData], Report]:
    """Directions that the user gives replace IRKA's."""
    b = _padded_directions(right, "right", given.inputs, system.inputs, (len(points), order))
    c = _padded_directions(left, "left", given.outputs, system.outputs, (len(points), order))
    results = [irka(Matrices(system, point), order) for point in points]
    per_sample = [
        InterpolationData(
            point=points[k],
            shifts=result.shifts,
            right=result.right[:, :, None] if right is None else b[k, : len(result.shifts)],
            left=result.left[:, :, None] if left is None else c[k, : len(result.shifts)],
        )
        for k, result in enumerate(results)
    ]
    return per_sample, {
        "irka_converged": all(result.converged for result in results),
        "irka_iterations": max(result.iterations for result in results),
    }


def _padded_directions(given: ArrayLike | None, name: str, own: int, size: int, shape: tuple[int, ...]) -> np.ndarray:
    """The user's directions are for so many own inputs or outputs. Any further ones of a form are matched in full."""
    directions = _directions(given, name, (*shape, own))
    added = size - own
    if added:
        directions = np.pad(directions, ((0, 0), (0, 0), (0, added), (0, added)))
        directions[..., -added:, -added:] = np.eye(added)
    return directions


def _directions(given: ArrayLike | None, name: str, shape: tuple[int, ...]) -> np.ndarray:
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
