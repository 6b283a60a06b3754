"""Project onto the bases, and check the result for stability."""

from pbmor.errors import recorded_warnings
from pbmor.io.saved import save
from pbmor.reduction.pipeline import checked_model
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.checksums import write_checksum
from pbmor.study.storage.findings import read_finding
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    found, notes = read_finding(files.bases)
    with recorded_warnings() as messages:
        rom = checked_model(read_model(files.study.affine), found, files.plan.method, files.plan.options)
    save(rom.with_(provenance=rom.provenance | {"warnings": notes["warnings"] + messages}), files.rom)
    write_checksum(files.rom)
