"""What a user asks to be connected, before any equation is written."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from pbmor.system.system import System

Model: TypeAlias = "System | Wiring"


@dataclass(frozen=True, eq=False, kw_only=True)
class Wiring:
    """The arguments of `pbmor.connect`. A part is a model, or a list of its copies."""

    parts: Mapping[str, "Model | list[Model]"]
    links: Mapping[str, Any] = field(default_factory=dict)
    inputs: Any = None
    outputs: Any = None
    parameters: Any = None
    tables: Any = None
    time_scale: Any = None

    def with_parts(self, change: Callable[[Model], Model]) -> "Wiring":
        """Return it with that function applied to each of its own parts, and only once to a model that is repeated."""
        changed = {model: change(model) for model in dict.fromkeys(model for _, model in self._models())}
        parts: dict[str, Model | list[Model]] = {
            name: [changed[one] for one in part] if isinstance(part, list) else changed[part]
            for name, part in self.parts.items()
        }
        return replace(self, parts=parts)

    def with_systems(self, others: Mapping[System, System]) -> "Wiring":
        """Return it with those systems replaced, at any depth."""
        return self.with_parts(
            lambda one: one.with_systems(others) if isinstance(one, Wiring) else others.get(one, one)
        )

    def systems(self) -> dict[System, str]:
        """Return each distinct system at any depth, with the name that it first has, as in module.cell."""
        found: dict[System, str] = {}
        for name, model in dict.fromkeys(self._models()):
            if isinstance(model, Wiring):
                found |= {one: f"{name}.{inner}" for one, inner in model.systems().items() if one not in found}
            else:
                found.setdefault(model, name)
        return found

    def copies_of(self, system: System) -> int:
        """Return how often that system is a part, at any depth."""
        counts = Counter(model for _, model in self._models())
        return counts[system] + sum(n * one.copies_of(system) for one, n in counts.items() if isinstance(one, Wiring))

    def _models(self) -> Iterator[tuple[str, Model]]:
        for name, part in self.parts.items():
            yield from ((name, one) for one in (part if isinstance(part, list) else [part]))
