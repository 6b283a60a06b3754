"""One shard of the reference model's outputs, for several reductions. It is deleted when they have read it."""

from pbmor.io.saved import write_npz
from pbmor.study.plan.layout import Plan
from pbmor.study.storage.records import read_reference
from pbmor.study.sweep.reference_runner import ReferenceRunner
from pbmor.study.sweep.runner import shard_points


def run(plan: Plan, study: str, shard: str) -> None:
    files = plan.files[study]
    model = read_reference(files.reference).model
    if model is None:
        write_npz(files.reference_shard(shard), {})
        return
    runner = ReferenceRunner(plan, files, model)
    chunks = runner.in_chunks(shard_points(files, model, shard))
    write_npz(files.reference_shard(shard), ((f"chunk{k}", outputs) for k, outputs in enumerate(chunks)))
