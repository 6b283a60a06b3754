rule part:
    output:
        f"{REDUCTION}/part-{NUMBER}-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/part-{number}-{key}.log",
    threads: lambda wildcards: threads_for(PLAN.studies[wildcards.study])
    resources:
        **requests(PLAN, "part"),
    shell:
        "{JOB} part {wildcards.study} {wildcards.reduction} {wildcards.number} 2>&1 | tee {log} {SHOWN}"


rule bases:
    input:
        of_reduction(lambda files, _: [files.study.affine, *files.parts.values()]),
    output:
        f"{REDUCTION}/bases-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/bases-{key}.log",
    threads: lambda wildcards: threads_for(PLAN.studies[wildcards.study])
    resources:
        **requests(PLAN, "bases"),
    shell:
        "{JOB} bases {wildcards.study} {wildcards.reduction} 2>&1 | tee {log} {SHOWN}"


rule rom:
    input:
        of_reduction(lambda files, _: [files.study.affine, files.bases]),
    output:
        f"{REDUCTION}/rom-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/rom-{key}.log",
    resources:
        **requests(PLAN, "rom"),
    shell:
        "{JOB} rom {wildcards.study} {wildcards.reduction} 2>&1 | tee {log} {SHOWN}"


rule verify:
    input:
        of_reduction(lambda files, _: [files.study.affine, files.bases, files.rom]),
    output:
        f"{REDUCTION}/verification-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/verify-{key}.log",
    resources:
        **requests(PLAN, "verify"),
    shell:
        "{JOB} verify {wildcards.study} {wildcards.reduction} 2>&1 | tee {log} {SHOWN}"


rule reference:
    input:
        of_study(lambda files, _: [files.affine]),
    output:
        f"{STUDY}/reference-{KEY}.npz",
    log:
        "results/logs/{study}/reference-{key}.log",
    threads: lambda wildcards: threads_for(PLAN.studies[wildcards.study])
    resources:
        **requests(PLAN, "reference"),
    shell:
        "{JOB} reference {wildcards.study} 2>&1 | tee {log} {SHOWN}"
