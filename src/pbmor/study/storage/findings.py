"""Bases, with their interpolation per_sample, in a record."""

from pathlib import Path
from typing import Any

from pbmor.reduction.bases import Bases, InterpolationConditions, InterpolationData
from pbmor.study.storage.records import read_record, write_record


def write_bases(path: Path, bases: Bases, **notes: Any) -> None:
    content = {"V": bases.V, "W": bases.W, "report": bases.report, "notes": notes}
    if conditions := bases.conditions:
        content["conditions"] = [
            len(conditions.per_sample),
            conditions.subsystems,
            conditions.all_orders,
            conditions.kinds,
        ]
        content |= {"whole_V": conditions.V, "whole_W": conditions.W}
        content |= {
            f"{key}{k}": array for k, data in enumerate(conditions.per_sample) for key, array in data._asdict().items()
        }
    write_record(path, **content)


def read_bases(path: Path) -> tuple[Bases, dict[str, Any]]:
    record, conditions = read_record(path), None
    if "conditions" in record:
        count, *scope = record["conditions"]
        per_sample = [
            InterpolationData._make(record[f"{key}{k}"] for key in InterpolationData._fields) for k in range(count)
        ]
        conditions = InterpolationConditions(record["whole_V"], record["whole_W"], per_sample, *scope)
    return Bases(record["V"], record["W"], record["report"], conditions), record["notes"]
