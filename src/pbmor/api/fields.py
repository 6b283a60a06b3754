"""`BilinearSystem.expand` and `write_field`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbmor.checks import real_numbers
from pbmor.clocks.seconds import Origin, read_times
from pbmor.errors import PbmorError
from pbmor.io.meshes import mesh_for
from pbmor.io.xdmf import write_series
from pbmor.linalg.arrays import MAX_ENTRIES
from pbmor.system.mesh import Mesh
from pbmor.system.system import System

_ENTRIES_AT_ONCE = 2**20
_SUMMARIES: dict[str, Callable[..., np.ndarray]] = {"max": np.max, "min": np.min, "mean": np.mean}


def expanded(system: System, states: ArrayLike, nodes: Any = None, take: str | None = None) -> np.ndarray:
    """See `BilinearSystem.expand`."""
    states = _checked_states(system, states)
    if take not in (None, *_SUMMARIES):
        raise PbmorError(f"take is 'max', 'min', 'mean' or None, not {take!r:.80}")
    size = field_size(system)
    chosen = slice(None) if nodes is None else _checked_nodes(nodes, size)
    size = size if isinstance(chosen, slice) else len(chosen)
    basis = system.basis if system.basis is None or nodes is None else system.basis[chosen]

    def field_of(some: np.ndarray) -> np.ndarray:
        return some[:, chosen].copy() if basis is None else some @ basis.T

    rows = states.reshape(-1, system.order)
    if take is None:
        if len(rows) * size > MAX_ENTRIES:
            raise PbmorError(
                f"the fields would exceed {MAX_ENTRIES:,} numbers; expand fewer states at a time, or give nodes or take"
            )
        return field_of(rows).reshape(*states.shape[:-1], size)
    summaries = np.empty(len(rows))
    step = max(1, _ENTRIES_AT_ONCE // size)
    for first in range(0, len(rows), step):
        summaries[first : first + step] = _SUMMARIES[take](field_of(rows[first : first + step]), axis=1)
    return summaries.reshape(states.shape[:-1])


def _checked_nodes(nodes: Any, size: int) -> np.ndarray:
    try:
        chosen = np.atleast_1d(np.arange(size)[nodes if isinstance(nodes, slice) else np.asarray(nodes)])
    except (IndexError, TypeError, ValueError):
        chosen = np.empty(0, dtype=int)
    if chosen.ndim != 1 or not chosen.size:
        raise PbmorError(
            f"nodes must choose some of the field's {size:,} entries, by whole numbers from 0, a mask or a slice, "
            f"not by {nodes!r:.80}"
        )
    return chosen


def field_size(system: System) -> int:
    if system.basis is not None:
        return system.basis.shape[0]
    if system.is_reduced:
        raise PbmorError("this reduced model has not kept its basis: reduce with field=True")
    return system.order


def mesh_of(system: System, given: object) -> Mesh:
    size = field_size(system)
    if given is not None:
        return mesh_for(given, size // (1 + system.field_has_velocities), system.dofs)
    if system.mesh is None:
        raise PbmorError("the model has no mesh: give one, or name it under 'mesh' in the model's description")
    return system.mesh


def write_field(
    system: System, path: str | os.PathLike[str], states: ArrayLike, times: ArrayLike, mesh: object
) -> None:
    states = _checked_states(system, states)
    times = Origin([]).seconds(np.atleast_1d(read_times(times, "times", is_logged=False)))
    if states.shape[:-1] != times.shape or times.ndim != 1 or not np.isfinite(times).all():
        raise PbmorError(
            f"states has shape {states.shape}, but needs one row for each of the {times.size} finite times"
        )
    on = mesh_of(system, mesh)

    def named_values(state: np.ndarray) -> dict[str, np.ndarray]:
        field = expanded(system, state)
        scalars = {name: on.values(field, name) for name in on.scalars}
        if not system.field_has_velocities:
            return {"state": on.values(field)} | scalars
        return dict(zip(("displacement", "velocity"), map(on.values, np.split(field, 2)), strict=True)) | scalars

    write_series(Path(path), on, times, map(named_values, states))


def _checked_states(system: System, states: ArrayLike) -> np.ndarray:
    array = real_numbers(states, "states", copy=False)
    if array.shape[-1:] != (system.order,):
        raise PbmorError(f"states has shape {array.shape}, but its last axis must count the {system.order} states")
    return array
