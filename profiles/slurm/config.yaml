# snakemake --profile profiles/slurm, after installing the extra "slurm". docs/cluster.md explains the figures.
executor: slurm
jobs: 100
local-cores: 2
latency-wait: 60
retries: 2
# This suits a cluster without accounting. With it, remove this line and add slurm_account to default-resources.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5

# Every job uses one thread. Each retry gets more memory and time.
default-resources:
  mem_mb: 600 * attempt
  runtime: 5 * attempt
set-resources:
  bases:
    mem_mb: 1500 * attempt
    runtime: 20 * attempt
  full_sweep:
    runtime: 20 * attempt
  rom_sweep:
    runtime: 10 * attempt

# Steps of a second or two share a job.
groups:
  assemble: prepare
  deim: prepare
  showcase: prepare
  study_figures: prepare
  bases: reduce
  rom: reduce
  verify: reduce
  summarise: conclude
  figures: conclude
