def design(study):
    return [study.points] if study.settings.sweep.points else []


rule points:
    input:
        of_study(lambda files, _: [files.model]),
    output:
        STUDY + f"/points-{KEY}.npy",
    log:
        "results/logs/{study}/points-{key}.log",
    resources:
        **requests(PLAN, "points"),
    shell:
        "{JOB} points {wildcards.study} 2>&1 | tee {log} {SHOWN}"


rule full_sweep:
    input:
        of_study(lambda files, _: [files.model, *design(files)]),
    output:
        STUDY + f"/full-{KEY}/shard-{SHARD}.npz",
    log:
        "results/logs/{study}/full_sweep-{key}-{shard}.log",
    resources:
        **requests(PLAN, "full_sweep"),
    shell:
        "{JOB} full_sweep {wildcards.study} {wildcards.shard} 2>&1 | tee {log} {SHOWN}"


rule rom_sweep:
    input:
        of_reduction(
            lambda files, wildcards: [files.rom, files.study.full_shard(wildcards.shard), *design(files.study)]
        ),
    output:
        REDUCTION + f"/sweep-{KEY}/shard-{SHARD}.npz",
    log:
        "results/logs/{study}/{reduction}/rom_sweep-{key}-{shard}.log",
    resources:
        **requests(PLAN, "rom_sweep"),
    shell:
        "{JOB} rom_sweep {wildcards.study} {wildcards.reduction} {wildcards.shard} 2>&1 | tee {log} {SHOWN}"


rule summarise:
    input:
        of_reduction(lambda files, _: [files.rom, files.verification, files.study.showcase, files.study.deim]),
        of_reduction(lambda files, _: [files.rom_shard(shard) for shard in files.study.shards]),
    output:
        REDUCTION + f"/metrics-{KEY}.npz",
        REDUCTION + f"/sweep-{KEY}.parquet",
    log:
        "results/logs/{study}/{reduction}/summarise-{key}.log",
    shell:
        "{JOB} summarise {wildcards.study} {wildcards.reduction} 2>&1 | tee {log} {SHOWN}"
