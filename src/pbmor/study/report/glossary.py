"""What a study's parameters, inputs and outputs are."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pbmor.study.config.models import BUILT_IN, model_source
from pbmor.study.config.schema import Study
from pbmor.study.plan.limits import named_by
from pbmor.system.parameters import Range
from pbmor.system.system import System, input_labels, output_labels

_MOST_ENTRIES = 24  # of inputs, and of outputs
_LEAST_GROUP = 4  # from so many on, those with one meaning share an entry


class Entry(NamedTuple):
    kind: str
    name: str
    meaning: str
    range: str = ""
    in_the_sweep: str = ""


def entries(settings: Study, rom: System) -> Iterator[Entry]:
    """The config's meanings come before those of a built-in model."""
    is_built_in = settings.model["name"] in BUILT_IN
    meanings = {**(model_source(settings.model, Path()).meanings if is_built_in else {}), **settings.meanings}
    names = list(rom.parameters)
    for (name, bounds), meaning in zip(rom.parameters.items(), _meanings_of(names, meanings), strict=True):
        yield Entry("Parameter", name, meaning, _range(bounds.low, bounds.high), _spread(name, bounds, settings))
    ranges = [""] * rom.inputs if rom.input_range is None else [_range(*ends) for ends in rom.input_range]
    yield from _ports("Input", input_labels(rom), meanings, ranges)
    yield from _ports("Output", output_labels(rom), meanings, [""] * rom.outputs)


def _meanings_of(labels: Sequence[str], meanings: Mapping[str, str]) -> list[str]:
    by_place = {k: meaning for name, meaning in meanings.items() for k in named_by(name, labels)}
    return [by_place.get(k, "") for k in range(len(labels))]


def _ports(kind: str, labels: Sequence[str], meanings: Mapping[str, str], ranges: Sequence[str]) -> Iterator[Entry]:
    groups: dict[tuple[str, str], list[str]] = {}
    for label, meaning, its_range in zip(labels, _meanings_of(labels, meanings), ranges, strict=True):
        groups.setdefault((meaning, its_range), []).append(label)
    found = []
    for (meaning, its_range), group in groups.items():
        is_one_entry = len(group) >= (_LEAST_GROUP if meaning else _MOST_ENTRIES)
        names = [f"{group[0]} to {group[-1]}"] if is_one_entry else group
        found += [Entry(kind, name, meaning, its_range) for name in names]
    yield from found[:_MOST_ENTRIES]
    if found[_MOST_ENTRIES:]:
        yield Entry(kind, f"and {len(found) - _MOST_ENTRIES:,} more", "")


def _range(low: float, high: float) -> str:
    return f"{low:.4g} to {high:.4g}"


def _spread(name: str, bounds: Range, settings: Study) -> str:
    sweep = settings.sweep
    if name in sweep.fixed or bounds.low == bounds.high:
        return f"Held at {sweep.fixed.get(name, bounds.low):g}"
    if name in sweep.laws:
        law = sweep.laws[name]
        return f"{law.law.capitalize()}, with mean {law.mean:g} and deviation {law.deviation:g}"
    if sweep.points:
        return f"As in {sweep.points}"
    return "Spread evenly" + " on a log scale" * (bounds.scale == "log")
