rule points:
    input:
        of_study(lambda files, _: [files.model]),
    output:
        f"{STUDY}/points-{KEY}.npy",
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
        f"{STUDY}/full-{KEY}/shard-{SHARD}.npz",
    log:
        "results/logs/{study}/full_sweep-{key}-{shard}.log",
    resources:
        **requests(PLAN, "full_sweep"),
    shell:
        "{JOB} full_sweep {wildcards.study} {wildcards.shard} 2>&1 | tee {log} {SHOWN}"


rule reference_sweep:
    input:
        of_study(lambda files, _: [files.reference, *design(files)]),
    output:
        temp(f"{STUDY}/reference_sweep-{KEY}/shard-{SHARD}.npz"),
    log:
        "results/logs/{study}/reference_sweep-{key}-{shard}.log",
    resources:
        **requests(PLAN, "reference_sweep"),
    shell:
        "{JOB} reference_sweep {wildcards.study} {wildcards.shard} 2>&1 | tee {log} {SHOWN}"


rule rom_sweep:
    input:
        of_reduction(shard_inputs),
    output:
        f"{REDUCTION}/sweep-{KEY}/shard-{SHARD}.npz",
    log:
        "results/logs/{study}/{reduction}/rom_sweep-{key}-{shard}.log",
    priority: 1  # so that the reference's outputs do not pile up
    resources:
        **requests(PLAN, "rom_sweep"),
    shell:
        "{JOB} rom_sweep {wildcards.study} {wildcards.reduction} {wildcards.shard} 2>&1 | tee {log} {SHOWN}"


rule rank:
    input:
        of_reduction(rom_shards),
    output:
        f"{REDUCTION}/ranking-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/rank-{key}.log",
    resources:
        **requests(PLAN, "rank"),
    shell:
        "{JOB} rank {wildcards.study} {wildcards.reduction} 2>&1 | tee {log} {SHOWN}"


rule check_worst:
    input:
        of_reduction(lambda files, _: [files.study.model, files.rom, files.ranking]),
    output:
        f"{REDUCTION}/worst-{KEY}/part-{SHARD}.npz",
    log:
        "results/logs/{study}/{reduction}/check_worst-{key}-{shard}.log",
    resources:
        **requests(PLAN, "check_worst"),
    shell:
        "{JOB} check_worst {wildcards.study} {wildcards.reduction} {wildcards.shard} 2>&1 | tee {log} {SHOWN}"


rule summarise:
    input:
        of_reduction(lambda files, _: [files.rom, files.verification, files.study.showcase, files.study.deim]),
        of_reduction(reference),
        of_reduction(rom_shards),
        of_reduction(lambda files, _: map(files.worst_part, files.study.worst_parts)),
    output:
        f"{REDUCTION}/metrics-{KEY}.npz",
        f"{REDUCTION}/sweep-{KEY}.parquet",
    log:
        "results/logs/{study}/{reduction}/summarise-{key}.log",
    resources:
        **requests(PLAN, "summarise"),
    shell:
        "{JOB} summarise {wildcards.study} {wildcards.reduction} 2>&1 | tee {log} {SHOWN}"
