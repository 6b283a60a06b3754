"""Measure the interpolation conditions, before and after any truncation, and stability across the range."""

from pbmor.reduction.projection import project
from pbmor.reduction.verification import residuals, stability
from pbmor.study.plan import Plan
from pbmor.study.records import read_model, write_record
from pbmor.study.stored_bases import read_bases


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    rom, (bases, notes) = read_model(files.rom), read_bases(files.bases)
    found = stability(rom)
    metrics = {"stability": {"rightmost_pole": found.pole.real, "unstable_share": found.unstable_share}}
    if promise := bases.promise:
        fom = read_model(files.study.affine)
        metrics["residual"], metrics["untruncated_residual"] = residuals(
            fom, [rom, project(fom, promise.V, promise.W)], promise
        )
    write_record(files.verification, metrics=metrics, seconds=notes["seconds"])
