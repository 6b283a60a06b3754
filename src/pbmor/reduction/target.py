"""The full model as a reduction takes it: the form that is projected, and the form that a method sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbmor.forms.form import Form
from pbmor.forms.offsets import with_constant_input
from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import absolute_row_sums
from pbmor.reduction.bases import Required
from pbmor.reduction.projection.feedthrough import feedthrough_vectors
from pbmor.reduction.projection.modal_coordinates import required_positions
from pbmor.system.second_order.mechanics import Mechanics
from pbmor.system.system import System


@dataclass(frozen=True, eq=False)
class Target:
    """A method finds bases for `system`, and those project the system of `projection`, which has the same states."""

    given: System
    has_field: bool = False
    is_passive: bool = False  # the result is to be so
    simulates: bool = False  # as in `Method`

    @cached_property
    def projection(self) -> Form:
        """The model with an invertible E, in good units, and with no penalty firmer than a reduced model holds."""
        return prepare(self.given, self._purpose)

    @cached_property
    def form(self) -> Form:
        """The same, further rewritten to start from zero, and without a basis."""
        return prepare(self.given, self._purpose | (Purpose.TRIALS if self.simulates else Purpose.TRANSFER_FUNCTIONS))

    @property
    def system(self) -> System:
        """What the method reduces."""
        return self.form.system

    @cached_property
    def required(self) -> Required | None:
        """The columns that the bases must start with, to keep a second-order form or what constraints pass on."""
        if self.system.is_second_order:
            positions = required_positions(self.projection.system)
            return Required(positions, positions, keeps="a second-order form", stands_for="the rigid modes and x0")
        return feedthrough_vectors(self.system, has_field=self.has_field) if self.system.relaxed_states else None

    @cached_property
    def _purpose(self) -> Purpose:
        field = Purpose.FIELD if self.has_field else Purpose.NO_FIELD
        if _keeps_second_order(prepare(self.given, Purpose.ANALYSIS).system):
            return Purpose.SECOND_ORDER_PROJECTION | field
        return (Purpose.PASSIVE_PROJECTION if self.is_passive else Purpose.PROJECTION) | field


def _keeps_second_order(system: System) -> bool:
    """What drives a coordinate without mass acts at once, which no mode can stand for."""
    if not system.is_second_order:
        return False
    mechanics = Mechanics.of(system)
    has_mass = np.any([absolute_row_sums(M) for M in mechanics.mass.matrices], axis=0)
    is_instant = np.r_[mechanics.is_static(), ~has_mass]
    if not is_instant.any():
        return True
    sources = [*with_constant_input(system).system.B.matrices, *(law.into for law in system.pointwise)]
    return not any(absolute_row_sums(M)[is_instant].any() for M in sources)
