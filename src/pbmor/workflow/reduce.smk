rule bases:
    input:
        of_reduction(lambda files, _: [files.study.affine]),
    output:
        REDUCTION + f"/bases-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/bases-{key}.log",
    shell:
        "{JOB} bases {wildcards.study} {wildcards.reduction} 2>&1 | tee {log}"


rule rom:
    input:
        of_reduction(lambda files, _: [files.study.affine, files.bases]),
    output:
        REDUCTION + f"/rom-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/rom-{key}.log",
    shell:
        "{JOB} rom {wildcards.study} {wildcards.reduction} 2>&1 | tee {log}"


rule verify:
    input:
        of_reduction(lambda files, _: [files.study.affine, files.bases, files.rom]),
    output:
        REDUCTION + f"/verification-{KEY}.npz",
    log:
        "results/logs/{study}/{reduction}/verify-{key}.log",
    shell:
        "{JOB} verify {wildcards.study} {wildcards.reduction} 2>&1 | tee {log}"
