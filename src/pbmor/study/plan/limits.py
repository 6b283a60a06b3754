"""A study's limits, tied to the outputs that they name."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

from pbmor.errors import PbmorError, suggestion
from pbmor.io.files import naming
from pbmor.study.config.schema import Limit
from pbmor.system.ports.names import bare_names, name_and_unit


class Bound(NamedTuple):
    """One end of a limit. It holds for each of some outputs."""

    name: str
    end: Literal["max", "min"]
    value: float
    outputs: list[int]
    unit: str

    @property
    def sign(self) -> int:
        """The direction in which an output exceeds it."""
        return 1 if self.end == "max" else -1

    def output_at(self, excess: Any) -> Any:
        """Return the value of an output that goes so far beyond it."""
        return self.value + self.sign * excess

    @property
    def breach(self) -> str:
        """In words, as "chip above 125 K"."""
        return f"{self.name} {'above' if self.end == 'max' else 'below'} {self.value:.10g} {self.unit}".strip()


def bounds_of(limits: Mapping[str, Limit], labels: Sequence[str]) -> list[Bound]:
    """Return each end of each limit. The labels are those of the outputs."""
    bounds = []
    for name, limit in limits.items():
        with naming(name):
            outputs = named_by(name, labels)
            if not outputs:
                raise PbmorError(f"no output has that name; {suggestion(name, bare_names(labels))}")
            unit, *other_units = {name_and_unit(labels[k])[1] for k in outputs}
            if other_units:
                raise PbmorError("the outputs of that name differ in their units: give each kind a limit of its own")
        ends = limit.model_dump(exclude_none=True).items()
        bounds += [Bound(name.removesuffix(f" [{unit}]"), end, value, outputs, unit) for end, value in ends]  # type: ignore[arg-type]
    return bounds


def named_by(name: str, labels: Sequence[str]) -> list[int]:
    """Return the places of the labels with that name, with or without their unit. A * stands for any text."""
    bare = bare_names(labels)
    exact = [k for k, label in enumerate(labels) if name in (label, bare[k])]
    pattern = name.replace("[", "[[]").replace("?", "[?]")
    return exact or [k for k, one in enumerate(bare) if fnmatchcase(one, pattern)]
