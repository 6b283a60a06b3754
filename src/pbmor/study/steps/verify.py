"""Measure the interpolation conditions, before and after any truncation, and stability across the range."""

from pbmor.analysis.across_range import stability
from pbmor.reduction.conditions import residuals
from pbmor.reduction.projection import project
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.findings import read_bases
from pbmor.study.storage.records import read_model, write_record


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    rom, (bases, notes) = read_model(files.rom), read_bases(files.bases)
    found = stability(rom)
    metrics = {"stability": {"rightmost_pole": found.pole.real, "unstable_share": found.unstable_share}}
    if conditions := bases.conditions:
        fom = read_model(files.study.affine)
        metrics["residual"], metrics["untruncated_residual"] = residuals(
            fom, [rom, project(fom, conditions.V, conditions.W)], conditions
        )
    write_record(files.verification, metrics=metrics, seconds=notes["seconds"])
