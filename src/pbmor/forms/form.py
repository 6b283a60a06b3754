"""A system rewritten for some task, with the way back."""

from dataclasses import dataclass

import numpy as np

from pbmor.forms.output_parts import OutputParts
from pbmor.inputs.forcing import Forcing
from pbmor.system.parameters import Point, Points
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix


@dataclass(frozen=True, eq=False)
class Form:
    """`system` is the rewritten system, and the methods lead between it and the one that was given.

    This class itself suits a rewriting that keeps the inputs, the outputs and the time. Any other has a subclass, which
    overrides the methods that it needs. A form must not hold the given system, since it is `remembered` with that.
    """

    system: System
    # Errors are measured on the rewritten outputs, so the measures must know what `outputs` does with those.
    offset: AffineMatrix | None = None  # it adds this column
    parts: OutputParts | None = None  # it multiplies these by the inputs, and adds them to others
    field_outputs: int = 0  # it drops so many last ones, which together stand for the field

    def inputs(self, forcing: Forcing, point: Point) -> Forcing:
        """Return the inputs and output times of the rewritten system, for those of the given one.

        Only `dependent_inputs` that vary with the parameters may depend on the point.
        """
        return forcing

    def outputs(self, y: np.ndarray, u: np.ndarray | None, points: Points) -> np.ndarray:
        """Return the given system's outputs, for those of the rewritten one.

        y has the shape (runs, ..., outputs), with any tangents as further blocks of outputs. The user's inputs u have
        the shape (runs, ..., inputs), and may be None unless the form has `parts`.
        """
        return y

    def restore(self, reduced: System) -> System:
        """Return a system with the given one's inputs and outputs, for one that has those of the rewritten system."""
        return reduced


@dataclass(frozen=True, eq=False)
class Chain(Form):
    """Several forms, each of which rewrites the system of the one before it."""

    forms: tuple[Form, ...] = ()

    @classmethod
    def of(cls, given: System, forms: list[Form]) -> "Chain":
        """Join the forms. If there are none, the system is the given one."""
        return cls(
            system=forms[-1].system if forms else given,
            offset=next((form.offset for form in forms if form.offset), None),
            parts=next((form.parts for form in forms if form.parts), None),
            field_outputs=sum(form.field_outputs for form in forms),
            forms=tuple(forms),
        )

    def inputs(self, forcing: Forcing, point: Point) -> Forcing:
        for form in self.forms:
            forcing = form.inputs(forcing, point)
        return forcing

    def outputs(self, y: np.ndarray, u: np.ndarray | None, points: Points) -> np.ndarray:
        for form in reversed(self.forms):
            y = form.outputs(y, u, points)
        return y

    def restore(self, reduced: System) -> System:
        for form in reversed(self.forms):
            reduced = form.restore(reduced)
        return reduced


def for_each_run(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Give values of the shape (runs, k) the axes of an array of the shape (runs, ..., any)."""
    return np.expand_dims(values, tuple(range(1, like.ndim - 1)))
