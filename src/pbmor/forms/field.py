"""Rewritings that say what is observed: the outputs, the states, or the field of a full model.

A system's `basis` follows every later rewriting, and the integrators observe a system through its basis if it has one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pbmor.forms.form import Form
from pbmor.system.parameters import Points
from pbmor.system.remembered import remembered
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.algebra import block, constant, joined, placed

# The worst of so many random sums overrates the field's relative error about twice, and hardly ever underrates it.
_FIELD_OUTPUTS = 12
_MOST_DENSE_STATES = 1000  # that are read by a dense C, as the propagator needs it


@dataclass(frozen=True, eq=False)
class FieldSumsForm(Form):
    """Its system has no basis, but further outputs that are random sums over the field."""

    def outputs(self, y: np.ndarray, u: np.ndarray | None, points: Points) -> np.ndarray:
        return y[..., : -self.field_outputs]

    def restore(self, reduced: System) -> System:
        own = slice(-self.field_outputs)
        names = reduced.output_names and reduced.output_names[own]
        return reduced.replaced(C=block(reduced.C, own), D=block(reduced.D, own), output_names=names)


def observed(system: System) -> AffineMatrix:
    """Return the matrix by which a simulation observes the states."""
    return system.C if system.basis is None else constant(system.basis)


@remembered
def without_field(system: System) -> Form | None:
    """Drop the basis."""
    return None if system.basis is None else Form(system.with_(basis=None))


@remembered
def with_field(system: System) -> Form | None:
    """Make the states the field. A model that is reduced a second time keeps the field of the first."""
    return Form(system.with_(basis=sp.eye_array(system.order, format="csr"))) if system.basis is None else None


@remembered
def with_states_as_outputs(system: System) -> Form:
    """Observe the states in place of the outputs."""
    return Form(observing(system, sp.eye_array(system.order, format="csr")))


def observing(system: System, rows: sp.csr_array) -> System:
    """Return the system of which a simulation gives `rows` times the state.

    A large one has them as its basis, and keeps the sensors of its outputs, by which its units are chosen.
    """
    if system.order <= _MOST_DENSE_STATES:
        return system.replaced(C=rows.toarray(), D=None, output_names=None)
    sensors = np.vstack(system.C.matrices or [np.zeros(system.C.shape)])
    return system.replaced(C=sensors, D=None, output_names=None).with_(basis=rows)


@remembered
def with_field_sums(system: System) -> Form | None:
    """Let a few more outputs stand for the field, so that a method which simulates can judge it."""
    if system.basis is None:
        return None
    sums = np.random.default_rng(0).standard_normal((_FIELD_OUTPUTS, system.basis.shape[0])) @ system.basis
    rewritten = system.replaced(
        C=joined([[system.C], [constant(sums)]]),
        D=placed(system.D, (system.outputs + _FIELD_OUTPUTS, system.inputs)),
        output_names=system.output_names and [*system.output_names, *(f"(field {k + 1})" for k in range(len(sums)))],
    )
    return FieldSumsForm(rewritten.with_(basis=None), field_outputs=_FIELD_OUTPUTS)
