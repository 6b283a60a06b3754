"""How many samples a job takes."""

import math
from collections.abc import Collection
from typing import NamedTuple

from pbmor.errors import PbmorError
from pbmor.study.config.schema import Study
from pbmor.study.plan.columns import VALUES, OutputColumns
from pbmor.study.plan.layout import StudyFiles
from pbmor.study.plan.limits import bounds_of
from pbmor.system.system import System, output_labels

MAX_SHARDS = 20_000
MAX_SHARD_ENTRIES = 2**26
_LONGEST = 300.0  # seconds. A job that is lost takes its work with it
_SHORTEST_AT_HOME = 2.0  # a shorter job would spend much of its time on starting
_SHORTEST_ON_A_CLUSTER = 60.0  # or in the queue
_WORTH_KEEPING = 0.1  # of the sweep, that earlier shards must reach
_LEEWAY = 2  # by which they may be larger than new ones
_HELD_VALUES = 2**22  # by a job, of its samples or of the full model's outputs: 32 MB
_SHARED_VALUES = 2**26  # of the reference's outputs, in a file for several reductions
_VALUES_PER_RUN = 7  # of a sample under one input, besides those for outputs and limits


class Machine(NamedTuple):
    """Where the jobs run."""

    jobs: int = 1  # at once
    is_cluster: bool = False


def shard_size(files: StudyFiles, fom: System, machine: Machine) -> int:
    """Return the config's own size, or choose one. Either must be within the limits."""
    study = files.settings
    sweep = study.sweep
    size = sweep.shard_size
    if size == "auto":
        shares_reference = files.plan.reference is not None and len(files.reductions) > 1
        most = _samples_that_fit(study, fom, shares_reference=shares_reference)
        seconds = max(files.plan.cost.reduced, files.plan.cost.full / sweep.check_every)  # in the longer kind of job
        size = automatic_size(sweep.samples, seconds, most, machine, files.earlier_shards())
        size = max(size, math.ceil(sweep.samples / MAX_SHARDS))
    if sweep.samples > MAX_SHARDS * size:
        raise PbmorError(f"that is more than {MAX_SHARDS:,} shards: raise shard_size")
    stored = math.ceil(min(size, sweep.samples) / sweep.check_every) * len(study.inputs) * study.times * fom.outputs
    if stored > MAX_SHARD_ENTRIES:
        advice = "raise check_every" if sweep.shard_size == "auto" else "lower shard_size"
        raise PbmorError(f"a shard would hold {stored:,} outputs; the limit is {MAX_SHARD_ENTRIES:,}: {advice}")
    return size


def automatic_size(
    samples: int, seconds: float, most: int, machine: Machine, earlier: Collection[tuple[int, int]] = ()
) -> int:
    """Return the size of equal shards that keep all cores busy, if each sample takes so long.

    `most` is what fits in a job. If earlier shards reach well into the sweep and their size will do, it is taken
    again. Else a run on other cores, or with another limit, would start from nothing.
    """
    most = max(1, min(most, samples, int(_LONGEST / seconds)))
    shortest = _SHORTEST_ON_A_CLUSTER if machine.is_cluster else _SHORTEST_AT_HOME
    rounds = math.ceil(samples / most / machine.jobs)
    worth_a_job = int(samples * seconds / shortest)
    count = max(min(rounds * machine.jobs, worth_a_job), math.ceil(samples / most))
    ideal = math.ceil(samples / count)
    least = min(ideal, _SHORTEST_AT_HOME / seconds)
    first_sizes = {stop for start, stop in earlier if start == 0}  # a last shard may be shorter than the others
    sizes = first_sizes & {stop - start for start, stop in earlier if stop >= _WORTH_KEEPING * samples}
    fitting = [size for size in sizes if least <= size <= min(_LEEWAY * most, samples)]
    return min(fitting, key=lambda size: (abs(size - ideal), size), default=ideal)


def _samples_that_fit(study: Study, fom: System, *, shares_reference: bool) -> int:
    """Return how many samples a job can hold."""
    bounds = bounds_of(study.limits, output_labels(fom))
    columns = OutputColumns.of(fom.outputs, bounds)
    per_run = _VALUES_PER_RUN + len(columns.with_error) + len(VALUES) * len(columns.with_values) + 3 * len(bounds)
    per_sample = 2 + len(fom.parameters) + len(study.inputs) * per_run
    curves = len(study.inputs) * study.times * fom.outputs
    fitting = [_HELD_VALUES // per_sample, max(1, _HELD_VALUES // curves) * study.sweep.check_every]
    return min([*fitting, _SHARED_VALUES // curves] if shares_reference else fitting)
