"""How a `BilinearSystem` holds its data. The data never changes, so after an assignment it holds other data."""

import contextlib
import dataclasses
from typing import Any, Self

import numpy as np

from pbmor.errors import PbmorError
from pbmor.system.parameters import ParameterSpace
from pbmor.system.system import DECLARATIONS, System
from pbmor.system.terms.table import TERM_NAMES

_HELD = "_held_system"
_FIELDS = tuple(field.name for field in dataclasses.fields(System))
_DERIVED = ("order", "inputs", "outputs", "bilinear_inputs", "named_inputs", "law_inputs")


class SystemHolder:
    """It has the fields of a `System` as plain attributes. `held_by` makes a new `System` once they differ from it."""

    order: int
    inputs: int
    outputs: int
    parameters: ParameterSpace
    input_range: np.ndarray | None
    time_scale: float | tuple[float, float] | None
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    is_second_order: bool
    provenance: dict[str, Any]

    @classmethod
    def _holding(cls, system: System) -> Self:
        holder = object.__new__(cls)  # a user's subclass may have a constructor of its own
        hold(holder, system)
        return holder

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in _FIELDS and _HELD in vars(self):
            # The next assignment may make the model whole again. If it does not, using the model raises the error.
            with contextlib.suppress(PbmorError):
                held_by(self)

    def __getattr__(self, name: str) -> Any:
        """Answer for the held system too, so that the holder can stand in for it."""
        if _HELD in vars(self) and not name.startswith("_") and hasattr(System, name):
            return getattr(held_by(self), name)
        return super().__getattribute__(name)

    def __repr__(self) -> str:
        sizes = f"order={self.order}, inputs={self.inputs}, outputs={self.outputs}"
        return f"{type(self).__name__}({sizes}, parameters={self.parameters})"


def hold(holder: SystemHolder, system: System) -> None:
    """Make the holder's attributes those of the system."""
    attributes = vars(holder)
    attributes.update({name: getattr(system, name) for name in (*_FIELDS, *_DERIVED)})
    attributes[_HELD] = system
    if system.input_range is not None:  # so that a change in place shows, and leaves the system alone
        attributes["input_range"] = system.input_range.copy()


def held_by(holder: object) -> System:
    """Return the data of a `BilinearSystem`, with all that has been assigned to it."""
    if not isinstance(holder, SystemHolder):
        raise PbmorError(f"expected a BilinearSystem, as from pbmor.load, not {holder!r:.80}")
    attributes = vars(holder)
    system = attributes[_HELD]
    fields = vars(system)
    assigned = {name: attributes[name] for name in _FIELDS if attributes.get(name, fields[name]) is not fields[name]}
    if _is_same_range(assigned.get("input_range"), system):
        del assigned["input_range"]
    if assigned:
        system = _with_assigned(system, assigned)
        hold(holder, system)
    return system


def _is_same_range(bounds: object, system: System) -> bool:
    own = system.input_range
    return isinstance(bounds, np.ndarray) and own is not None and bounds.tolist() == own.tolist()


def _with_assigned(system: System, assigned: dict[str, Any]) -> System:
    arguments = {name: value for name, value in assigned.items() if name in (*TERM_NAMES, *DECLARATIONS)}
    others = {"provenance": system.provenance} | {name: assigned[name] for name in assigned.keys() - arguments.keys()}
    if not arguments.keys().isdisjoint(TERM_NAMES):
        # Exports rely on that entry, which other matrices may make untrue.
        others["provenance"] = {key: entry for key, entry in others["provenance"].items() if key != "passive"}
    try:
        return (system.replaced(**arguments) if arguments else system).with_(**others)
    except PbmorError as error:
        raise PbmorError(f"after the assignment to {', '.join(arguments)}: {error}") from None
