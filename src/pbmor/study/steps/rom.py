"""Project onto the bases, and check the result for stability."""

from pbmor.errors import recorded_warnings
from pbmor.io.saved import save
from pbmor.reduction.checks.result import stability_report
from pbmor.reduction.method import ReducedModel
from pbmor.reduction.pipeline import checked_model
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.checksums import write_checksum
from pbmor.study.storage.findings import read_finding
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    found, notes = read_finding(files.bases)
    fom = read_model(files.study.affine)
    with recorded_warnings() as messages:
        if files.parts and isinstance(found, ReducedModel):  # the loops are new, whatever is known of the parts
            rom = found.rom.with_(provenance=found.rom.provenance | found.report | stability_report(fom, found.rom))
        else:
            rom = checked_model(fom, found, files.plan.method, files.plan.options)
    save(rom.with_(provenance=rom.provenance | {"warnings": notes["warnings"] + messages}), files.rom)
    write_checksum(files.rom)
