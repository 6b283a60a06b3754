"""Project onto the bases."""

from pbmor.errors import recorded_warnings
from pbmor.io.saved import save
from pbmor.reduction.pipeline import reduced_model
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.checksums import write_checksum
from pbmor.study.storage.findings import read_bases
from pbmor.study.storage.records import read_model


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    bases, notes = read_bases(files.bases)
    with recorded_warnings() as messages:
        rom = reduced_model(read_model(files.study.affine), bases, files.plan.method, files.plan.options)
    rom.provenance["warnings"] = notes["warnings"] + messages
    save(rom, files.rom)
    write_checksum(files.rom)
