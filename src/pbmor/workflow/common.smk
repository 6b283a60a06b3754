# The input functions that the rules share.


def of_study(pick):
    return lambda wildcards: timeless(*pick(PLAN.files[wildcards.study], wildcards))


def of_reduction(pick):
    return lambda wildcards: timeless(*pick(PLAN.files[wildcards.study].reductions[wildcards.reduction], wildcards))


def design(study):
    return [study.points] if study.settings.sweep.points else []


def reference(files, _):
    return [files.reference] if files.reference else []


def shard_inputs(files, wildcards):
    shared = shared_reference(files, wildcards.shard) if workflow.is_main_process else []
    own = [files.rom, *reference(files, wildcards), *design(files.study)]
    return [*own, *full_shard(files.study, wildcards.shard), *shared]


def rom_shards(files, _):
    return map(files.rom_shard, files.study.shards)


def source_of(copy):
    return timeless(PLAN.published[Path(copy)])
