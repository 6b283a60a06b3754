"""Measure the interpolation conditions, before and after any truncation."""

from pbmor.reduction.bases import Bases
from pbmor.reduction.checks.conditions import residuals
from pbmor.reduction.projection.petrov_galerkin import project
from pbmor.reduction.target import Target
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.findings import read_finding
from pbmor.study.storage.records import read_model, write_record


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    found, notes = read_finding(files.bases)
    metrics = {}
    if isinstance(found, Bases) and found.conditions:
        conditions = found.conditions
        fom = Target(read_model(files.study.affine)).projection.system
        roms = [read_model(files.rom), project(fom, conditions.V, conditions.W)]
        metrics["residual"], metrics["untruncated_residual"] = residuals(fom, roms, conditions)
    write_record(files.verification, metrics=metrics, seconds=notes["seconds"], origin=notes["origin"])
