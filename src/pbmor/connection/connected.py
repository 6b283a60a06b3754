"""From a wiring to one system, with the richer models that estimate its error."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.connection import loops
from pbmor.connection.assembly import Assembly
from pbmor.connection.diagram import Diagram
from pbmor.connection.link_monitors import link_monitors
from pbmor.connection.parts import INPUT, Parts
from pbmor.connection.wiring import Model, Wiring
from pbmor.errors import PbmorError, SingularError
from pbmor.forms.constraints.chains import LoopError
from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import absolute_row_sums
from pbmor.progress.tasks import doing
from pbmor.system.remembered import remembered
from pbmor.system.system import System

_MOST_DENSE_STATES = 100


def connected(wiring: Wiring) -> System:
    """See `pbmor.connect`."""
    wiring = wiring.with_parts(_as_system)
    parts = _parts(wiring)
    diagram = Diagram(wiring, parts)
    models = wiring.systems()
    time_scale = wiring.time_scale
    if time_scale is None:
        time_scale = max(filter(None, (one.longest_time for one in models)), default=None)

    doing("connecting the parts")
    assembly = _assembled(diagram, parts)
    monitors = link_monitors(assembly, parts, {*diagram.parameters, *diagram.inputs})
    system = _system(assembly, models, time_scale)
    _check_loops(system, assembly, parts)

    reduced = [one for one in models if one.is_reduced]
    richer = []
    for levels_left in reversed(range(_richer_levels(reduced))):
        doing("connecting the parts' richer models")
        others = {one: one.richer[max(len(one.richer) - 1 - levels_left, 0)] for one in reduced}
        model = _system(_assembled(diagram, _parts(wiring.with_systems(others))), models, time_scale)
        richer.append(model.with_(is_reduced=True))
    return system.with_(
        is_reduced=bool(reduced),
        richer=tuple(richer),
        monitors=monitors,
        basis=_basis(parts, system.order),
        provenance=_provenance(parts, reduced),
    )


def _as_system(model: Model) -> System:
    return connected(model) if isinstance(model, Wiring) else model


def _parts(wiring: Wiring) -> Parts:
    return Parts(wiring.parts)  # type: ignore[arg-type]


def _assembled(diagram: Diagram, parts: Parts) -> Assembly:
    """With laws, a run factorises at every step. A large system then gains if only signals join its parts."""
    assembly = Assembly(diagram, parts, is_factorised_often=False)
    is_factorised_often = assembly.equations.has_laws and parts.order > _MOST_DENSE_STATES
    return Assembly(diagram, parts, is_factorised_often=True) if is_factorised_often else assembly


def _richer_levels(reduced: list[System]) -> int:
    """An estimate that left out one part's error would mislead."""
    counts = [len(one.richer) for one in reduced]
    return max(counts, default=0) if all(counts) else 0


def _system(assembly: Assembly, models: Collection[System], time_scale: Any) -> System:
    diagram = assembly.diagram
    sparse = assembly.equations.order > _MOST_DENSE_STATES or any(one.A.sparse for one in models)
    return System.of(
        **assembly.equations.terms(len(diagram.outputs), {*diagram.parameters, *diagram.inputs}, sparse=sparse),
        parameters=diagram.parameters,
        tables={name: replace(table, is_fixed=True) for name, table in diagram.tables.items()},
        input_range=diagram.input_range,
        time_scale=time_scale,
        input_names=diagram.input_labels,
        output_names=diagram.output_labels,
    )


def _check_loops(system: System, assembly: Assembly, parts: Parts) -> None:
    """Only the equations show a loop that runs through the parts' own states without mass."""
    with_constraints = [part for part in parts.by_name.values() if _has_states_without_mass(part.system)]
    if not (assembly.loop_states or with_constraints or system.pointwise):
        return
    try:
        prepare(system, Purpose.CONSTRAINTS)
    except LoopError as error:
        every = list(parts.by_name.values())
        owners = np.searchsorted(
            [part.first_state for part in every], error.states[error.states < parts.order], "right"
        )
        inputs = [port.symbol for k in owners for port in every[k - 1].ports(INPUT)]
        raise loops.nonlinear_loop(loops.described(inputs or list(assembly.loop_states.values()))) from None
    except SingularError:
        if all(_has_index_one(one) for one in {part.system for part in parts.by_name.values()}):
            inputs = [port.symbol for part in with_constraints for port in part.ports(INPUT)]
            symbols = list(assembly.loop_states.values()) or inputs
            raise loops.singular_loop(loops.described(symbols)) from None


@remembered
def _has_states_without_mass(system: System) -> bool:
    return not np.all(sum(absolute_row_sums(E) for E in system.E.matrices))


def _has_index_one(system: System) -> bool:
    """A part of a higher index cannot be simulated, but its connection still has transfer functions."""
    try:
        return bool(prepare(system, Purpose.CONSTRAINTS))
    except PbmorError:
        return False


def _basis(parts: Parts, order: int) -> sp.csr_array | None:
    """Return the fields of all parts, one below the other, if there are reduced ones and each has kept its field."""
    systems = [part.system for part in parts.by_name.values()]
    reduced = [one for one in systems if one.is_reduced]
    if not reduced or any(one.basis is None for one in reduced):
        return None
    blocks = {one: sp.eye_array(one.order) if one.basis is None else sp.coo_array(one.basis) for one in set(systems)}
    basis = sp.block_diag([blocks[one] for one in systems], format="csr")
    basis.resize((basis.shape[0], order))
    return basis


def _provenance(parts: Parts, reduced: list[System]) -> dict[str, Any]:
    """A run is like the trials of the connection if it is like those of every part."""
    every = parts.by_name.values()
    provenance: dict[str, Any] = {
        "parts": {part.name: [part.first_state, part.first_state + part.system.order] for part in every}
    }
    if reduced:
        provenance["full_order"] = sum(part.system.provenance.get("full_order", part.system.order) for part in every)
    horizons = [one.provenance["horizons"] for one in reduced if "horizons" in one.provenance]
    if horizons:
        provenance["horizons"] = [max(one[0] for one in horizons), min(one[-1] for one in horizons)]
    for key, own_key in (("quickest", "quickest"), ("estimated_error", "largest_error_of_a_part")):
        values = [one.provenance.get(key, one.provenance.get(own_key)) for one in reduced]
        if any(values):
            provenance[own_key] = max(filter(None, values))
    return provenance
