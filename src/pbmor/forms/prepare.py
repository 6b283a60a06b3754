"""The one place that puts the rewritings of a system in order."""

from collections.abc import Callable
from enum import Flag, auto
from functools import cache, partial

from pbmor.forms.constraints.elimination import eliminated
from pbmor.forms.constraints.jumps import with_time_to_settle
from pbmor.forms.constraints.relaxation import with_regular_mass, with_regular_mass_if_possible
from pbmor.forms.constraints.semi_explicit import semi_explicit
from pbmor.forms.energy_form import in_energy_form
from pbmor.forms.field import with_field, with_field_sums, with_states_as_outputs, without_field
from pbmor.forms.form import Chain, Form
from pbmor.forms.monitoring import with_monitored_outputs
from pbmor.forms.offsets import starting_from_zero, with_offsets_as_inputs
from pbmor.forms.products import with_products_as_inputs
from pbmor.forms.units.congruence import with_unit_mass, with_unit_stiffness
from pbmor.forms.units.penalties import softened, softened_if_costly
from pbmor.forms.units.scaling import in_good_units
from pbmor.system.system import System

Rewriting = Callable[[System], Form | None]  # it returns None if it has nothing to do


class Purpose(Flag):
    """What a system is prepared for."""

    # These take the whole way between the two systems, so their rewritings may change the time and the inputs too.
    OUTPUTS = auto()  # a simulation that returns the outputs
    STATES = auto()  # a simulation that returns the states
    MONITORED = auto()  # one that returns the outputs, and then what the system's monitors observe
    COMPARISON = auto()  # trials of a reduced model beside the full one
    EXPORT = auto()  # it calls only `restore`

    # All others use the rewritten system with the user's times and inputs, so their rewritings must keep those.
    STEPPER = auto()  # it has no time to call `inputs` at each step
    STEP_CONTROL = auto()  # an integrator's, which goes by the size of the state
    ANALYSIS = auto()  # under constant inputs, in the given states
    CONSTRAINTS = auto()  # to count or to solve the constraints of a singular E
    MASS = auto()  # to find out whether E can be made invertible
    POLES = auto()
    SOLVES = auto()  # with sE - A, where rounding matters

    # A reduction joins a kind of projection, a choice of field and a kind of method, as in
    # PROJECTION | NO_FIELD | TRIALS. Without the last, that gives the system which the bases project.
    PROJECTION = auto()
    PASSIVE_PROJECTION = auto()
    SECOND_ORDER_PROJECTION = auto()
    FIELD = auto()
    NO_FIELD = auto()
    TRIALS = auto()  # a method that simulates
    TRANSFER_FUNCTIONS = auto()  # a method that does not

    SIMULATION = OUTPUTS | STATES | MONITORED | STEPPER
    REGULAR = MASS | POLES | COMPARISON


def prepare(system: System, purpose: Purpose, tangents: tuple[str, ...] = ()) -> Form:
    """Return the system rewritten for that purpose, with the way back. A simulation may have `tangents`."""
    forms: list[Form] = []
    for rewriting in _rewritings(purpose, tangents):
        form = rewriting(forms[-1].system if forms else system)
        if form is not None:
            forms.append(form)
    return Chain.of(system, forms)


@cache
def _rewritings(purpose: Purpose, tangents: tuple[str, ...]) -> list[Rewriting]:
    P = Purpose
    every = ~Purpose(0)
    in_order: list[tuple[Rewriting, Purpose]] = [
        (without_field, P.SIMULATION | P.REGULAR | P.CONSTRAINTS | P.EXPORT | P.NO_FIELD),
        (with_field, P.EXPORT | P.FIELD),
        (with_states_as_outputs, P.STATES | P.STEPPER),
        (with_monitored_outputs, P.MONITORED),
        (partial(with_products_as_inputs, tangents=tangents), every),
        (semi_explicit, P.SIMULATION | P.CONSTRAINTS | P.EXPORT),
        (eliminated, P.SIMULATION),
        (with_regular_mass, P.REGULAR),
        (with_regular_mass_if_possible, P.PROJECTION | P.PASSIVE_PROJECTION),
        (in_energy_form, P.PROJECTION),
        (softened, P.PROJECTION),
        (softened_if_costly, P.STEP_CONTROL),
        (partial(in_good_units, for_projection=True), P.PROJECTION),
        (with_unit_mass, P.PASSIVE_PROJECTION),
        (with_unit_stiffness, P.SECOND_ORDER_PROJECTION),
        # What follows keeps the states of a projection, so that a method's bases serve the system above.
        (with_field_sums, P.TRIALS),
        (without_field, P.TRANSFER_FUNCTIONS),
        (partial(starting_from_zero, tangents=tangents), P.SIMULATION | P.COMPARISON | P.TRIALS),
        (with_offsets_as_inputs, P.TRANSFER_FUNCTIONS),
        (in_good_units, P.POLES | P.SOLVES | P.STEP_CONTROL | P.COMPARISON | P.EXPORT),
        (with_time_to_settle, P.SIMULATION),
    ]
    return [rewriting for rewriting, purposes in in_order if purpose & purposes]
