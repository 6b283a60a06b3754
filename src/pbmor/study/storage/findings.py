"""What a method found, in a record: bases with their interpolation data, or a whole model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pbmor.io.saved import as_arrays, restore
from pbmor.reduction.bases import Bases, InterpolationConditions, InterpolationData, Kept, Rule
from pbmor.reduction.method import Finding, ReducedModel
from pbmor.study.storage.records import Record, read_record, write_record

_MODEL = "model."  # in front of the arrays of a saved model


def write_finding(path: Path, found: Finding, **notes: object) -> None:
    if isinstance(found, ReducedModel):
        content = {_MODEL + name: array for name, array in as_arrays(found.rom).items()}
    else:
        content = {"richer": len(found.richer)}
        for k, bases in enumerate((found, *found.richer)):
            rules = [[part.tolist() for part in rule] for rule in bases.rules]
            content |= {f"V{k}": bases.V, f"W{k}": bases.W, f"kept{k}": bases.kept._asdict(), f"rules{k}": rules}
        content |= _flattened(found.conditions) if found.conditions else {}
    write_record(path, **content, report=found.report, notes=notes)


def read_finding(path: Path) -> tuple[Finding, Record]:
    """The finding, and the notes that came with it."""
    record = read_record(path)
    model = {name.removeprefix(_MODEL): array for name, array in record.items() if name.startswith(_MODEL)}
    if model:
        return ReducedModel(rom=restore(model), report=record["report"]), record["notes"]
    conditions = _conditions(record) if "kinds" in record else None
    own, *richer = (_bases(record, k) for k in range(1 + record["richer"]))
    return replace(own, report=record["report"], conditions=conditions, richer=tuple(richer)), record["notes"]


def _bases(record: Record, k: int) -> Bases:
    rules = tuple(Rule(*map(np.array, rule)) for rule in record[f"rules{k}"])
    return Bases(record[f"V{k}"], record[f"W{k}"], kept=Kept(**record[f"kept{k}"]), rules=rules)


def _flattened(conditions: InterpolationConditions) -> Record:
    per_sample = conditions.per_sample
    return {
        "whole_V": conditions.V,
        "whole_W": conditions.W,
        "samples": len(per_sample),
        "subsystems": conditions.subsystems,
        "all_orders": conditions.all_orders,
        "kinds": conditions.kinds,
        **{f"{key}{k}": array for k, data in enumerate(per_sample) for key, array in data._asdict().items()},
    }


def _conditions(record: Record) -> InterpolationConditions:
    return InterpolationConditions(
        V=record["whole_V"],
        W=record["whole_W"],
        per_sample=[
            InterpolationData(**{key: record[f"{key}{k}"] for key in InterpolationData._fields})
            for k in range(record["samples"])
        ],
        subsystems=record["subsystems"],
        all_orders=record["all_orders"],
        kinds=record["kinds"],
    )
