"""Run the full model at one part of the samples that `rank` has chosen."""

from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_model, read_record, write_record
from pbmor.study.sweep.comparison import Comparison, full_results
from pbmor.study.sweep.runner import Runner
from pbmor.study.sweep.samples import Samples
from pbmor.study.sweep.tally import Tally


def run(plan: Plan, study: str, reduction: str, part: str) -> None:
    files = plan.files[study].reductions[reduction]
    # The parts take turns, so that all have work however few samples are in doubt.
    first, parts = map(int, part.split("-"))
    samples = Samples.from_record(read_record(files.ranking)).take(slice(first, None, parts))
    tally = Tally()
    if samples.size:
        full = full_results(plan, files.study, read_model(files.study.model), samples.points)
        rom = read_model(files.rom)
        reduced = Runner(plan, files.study, rom)(samples.points)[0]
        checked, tally = Comparison(files.study, rom).measured(samples, reduced, full)
        tally.recount(samples, checked)
        tally.sums["full_seconds"] = full["seconds"]
        samples = checked
    write_record(files.worst_part(part), **samples.record(), **tally.record())
