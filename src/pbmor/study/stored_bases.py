"""Bases, with their interpolation sites, in a record."""

from pathlib import Path
from typing import Any

from pbmor.reduction.bases import Bases, Promise, Site
from pbmor.study.records import read_record, write_record


def write_bases(path: Path, bases: Bases, **notes: Any) -> None:
    content = {"V": bases.V, "W": bases.W, "report": bases.report, "notes": notes}
    if promise := bases.promise:
        content["promise"] = [len(promise.sites), promise.subsystems, promise.all_orders, promise.conditions]
        content |= {"whole_V": promise.V, "whole_W": promise.W}
        content |= {f"{key}{k}": array for k, site in enumerate(promise.sites) for key, array in site._asdict().items()}
    write_record(path, **content)


def read_bases(path: Path) -> tuple[Bases, dict[str, Any]]:
    record, promise = read_record(path), None
    if "promise" in record:
        count, *scope = record["promise"]
        sites = [Site._make(record[f"{key}{k}"] for key in Site._fields) for k in range(count)]
        promise = Promise(record["whole_V"], record["whole_W"], sites, *scope)
    return Bases(record["V"], record["W"], record["report"], promise), record["notes"]
