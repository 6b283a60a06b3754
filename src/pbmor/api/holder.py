"""How a `BilinearSystem` holds its data. The data never changes, so an assignment puts other data in its place."""

import dataclasses
from typing import Any, Self

import numpy as np

from pbmor.errors import PbmorError
from pbmor.system.parameters import ParameterSpace
from pbmor.system.system import DECLARATIONS, System
from pbmor.system.terms.table import TERM_NAMES

_FIELDS = {field.name for field in dataclasses.fields(System)}
_DERIVED = {"order", "inputs", "outputs", "bilinear_inputs", "named_inputs"}


class SystemHolder:
    """It reads like the `System` that it holds."""

    _system: System
    order: int
    inputs: int
    outputs: int
    parameters: ParameterSpace
    input_range: np.ndarray | None
    time_scale: float | None
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    is_second_order: bool
    provenance: dict[str, Any]

    @classmethod
    def _holding(cls, system: System) -> Self:
        holder = object.__new__(cls)  # a user's subclass may have a constructor of its own
        holder._hold(system)
        return holder

    def _hold(self, system: System) -> None:
        for name in _FIELDS | _DERIVED:  # a subclass may have set them before it called the constructor
            vars(self).pop(name, None)
        self._system = system

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self._system, name):
            raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
        return getattr(self._system, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_system" not in vars(self) or name not in _FIELDS | _DERIVED:
            super().__setattr__(name, value)
        else:
            self._system = _assigned(self._system, name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_FIELDS, *_DERIVED})

    def __repr__(self) -> str:
        sizes = f"order={self.order}, inputs={self.inputs}, outputs={self.outputs}"
        return f"{type(self).__name__}({sizes}, parameters={self.parameters})"


def held_by(holder: object) -> System:
    """Return the data of a `BilinearSystem`, as it is now."""
    if not isinstance(holder, SystemHolder):
        raise PbmorError(f"expected a BilinearSystem, as from pbmor.load, not {holder!r:.80}")
    return holder._system


def _assigned(system: System, name: str, value: Any) -> System:
    if name in DECLARATIONS:
        return system.replaced(**{name: value}).with_(provenance=system.provenance)
    if name in TERM_NAMES:
        # Exports rely on that entry, which other matrices may make untrue.
        provenance = {key: entry for key, entry in system.provenance.items() if key != "passive"}
        return system.replaced(**{name: value}).with_(provenance=provenance)
    if name in _FIELDS:
        return system.with_(**{name: value})
    if value != getattr(system, name):
        raise PbmorError(f"{name} follows from the matrices, and cannot be set: call replaced with other matrices")
    return system
