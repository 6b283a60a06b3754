"""The forms of the full model: the one that is projected, and the one that a method sees."""

import contextlib
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pbmor.errors import SingularError
from pbmor.forms.constraints.elimination import regular_form
from pbmor.forms.mechanics import in_energy_form
from pbmor.forms.offsets import at_rest, has_offsets, with_offsets_as_inputs
from pbmor.forms.products import bilinear_form
from pbmor.forms.units.penalties import softened
from pbmor.forms.units.scaling import well_scaled
from pbmor.linalg.arrays import absolute_row_sums, reciprocal
from pbmor.reduction.projection.feedthrough import feedthrough_vectors
from pbmor.reduction.projection.modal_coordinates import in_even_coordinates, required_positions
from pbmor.spectrum.slow_modes import share_slow_modes
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.marks import Required
from pbmor.system.remembered import remembered
from pbmor.system.second_order.mechanics import Mechanics
from pbmor.system.system import System, rescaled
from pbmor.system.terms.algebra import constant, joined, placed

# The worst of so many random sums overrates the field's relative error about twice, and hardly ever underrates it.
_FIELD_OUTPUTS = 12
_HELD = 1e8  # times the usual rate of a state

_energy_form = remembered(in_energy_form)
_even_coordinates = remembered(in_even_coordinates)


def working_model(fom: System, *, field: bool = False, passive: bool = False) -> System:
    """In bilinear form, with an invertible E, in good units, and with no penalty firmer than a reduced model holds.

    A mechanical model that is not marked as second-order is in energy form. With `field`, it has a basis.
    With `passive`, its equations and its states are scaled alike, so that Galerkin projection keeps it passive.
    """
    fom = bilinear_form(fom)
    system = _with_field(fom) if field else _without_field(fom)
    if keeps_second_order(system):
        return _even_coordinates(system)
    with contextlib.suppress(SingularError):  # with a higher index, it still has transfer functions to interpolate
        system = regular_form(system, keeps_states=field)
    if passive:
        return _congruently_scaled(system)
    return well_scaled(system if system.marks.relaxed else softened(_energy_form(system)), for_projection=True)


@remembered
def _congruently_scaled(system: System) -> System:
    """A state counts by its mass, or if a penalty holds it, by that."""
    at = Matrices(system, system.parameters.generic_point())
    mass, stiffness = np.abs(at.E.diagonal()), np.abs(at.A.diagonal())
    rates = (stiffness * reciprocal(mass))[stiffness * mass > 0]
    sizes = mass + stiffness / (_HELD * np.median(rates)) if rates.size else mass
    units = sp.diags_array(1 / np.sqrt(np.where(sizes > 0, sizes, 1)), format="csr")
    return rescaled(system, units, units)


def keeps_second_order(system: System) -> bool:
    """What drives a coordinate without mass acts at once, which no mode can stand for."""
    if not system.is_second_order:
        return False
    mechanics = Mechanics.of(system)
    has_mass = np.any([absolute_row_sums(term.matrix) for term in mechanics.mass.terms], axis=0)
    is_instant = np.r_[mechanics.is_static(), ~has_mass]
    if not is_instant.any():
        return True
    sources = [*(term.matrix for term in at_rest(system).B.terms), *(law.into for law in system.pointwise)]
    return not any(absolute_row_sums(matrix)[is_instant].any() for matrix in sources)


def model_for_method(working: System, *, simulates: bool) -> System:
    """At rest and without a basis, with the same states. `Method.simulates` says how x0, f and a field appear."""
    if not (has_offsets(working) or working.basis is not None or working.is_second_order or working.marks.relaxed):
        return working
    model = working.replaced()
    if has_offsets(working):
        model = at_rest(model) if simulates else with_offsets_as_inputs(model)
    if simulates and model.basis is not None:
        model = _with_field_outputs(model)
    if working.is_second_order:
        positions = required_positions(working)
        model.marks = replace(model.marks, required=Required(right=positions, left=positions))
        if not working.pointwise:
            share_slow_modes(working, model)
    elif model.marks.relaxed:
        model.marks = replace(model.marks, required=feedthrough_vectors(model))
    model.basis = None
    return model


def _with_field_outputs(model: System) -> System:
    assert model.basis is not None
    sums = np.random.default_rng(0).standard_normal((_FIELD_OUTPUTS, model.basis.shape[0])) @ model.basis
    D = placed(model.D, (model.outputs + _FIELD_OUTPUTS, model.inputs))
    names = model.output_names and [*model.output_names, *(f"(field {k + 1})" for k in range(_FIELD_OUTPUTS))]
    result = model.replaced(C=joined([[model.C], [constant(sums)]]), D=D, output_names=names)
    result.marks = replace(model.marks, field_outputs=_FIELD_OUTPUTS)
    return result


@remembered
def _with_field(fom: System) -> System | None:
    """A model that is reduced a second time keeps the field of the first."""
    if fom.basis is not None:
        return None
    copy = fom.replaced()
    copy.basis = sp.eye_array(fom.order, format="csr")
    return copy


@remembered
def _without_field(fom: System) -> System | None:
    if fom.basis is None:
        return None
    copy = fom.replaced()
    copy.basis = None
    return copy
