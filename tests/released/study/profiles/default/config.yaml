# Snakemake reads this profile by itself, also together with --profile profiles/slurm.
cores: all
keep-going: true
# A file's name says what it depends on, so Snakemake's own records are not needed to notice a change.
rerun-triggers: mtime
# After a kill the same command carries on. pbmor takes a lock of its own, which dies with its process.
rerun-incomplete: true
nolock: true
scheduler: greedy
