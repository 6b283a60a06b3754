"""Project onto the bases."""

from pbmor.errors import recorded_warnings
from pbmor.io.saved import save
from pbmor.reduction.methods import reduced_model
from pbmor.study.plan import Plan
from pbmor.study.records import read_model
from pbmor.study.seals import seal
from pbmor.study.stored_bases import read_bases


def run(plan: Plan, study: str, reduction: str) -> None:
    files = plan.files[study].reductions[reduction]
    bases, notes = read_bases(files.bases)
    with recorded_warnings() as messages:
        rom = reduced_model(read_model(files.study.affine), bases, files.plan.method, files.plan.options)
    rom.provenance["warnings"] = notes["warnings"] + messages
    save(rom, files.rom)
    seal(files.rom)
