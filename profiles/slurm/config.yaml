# snakemake --profile profiles/slurm, after installing the extra "slurm". docs/cluster.md explains the figures.
executor: slurm
jobs: 100
local-cores: 2
latency-wait: 60
retries: 2
# This suits a cluster without accounting. With it, remove this line and add slurm_account to default-resources.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5

# For a small model. Long jobs, and all that hold a large model, ask for more by themselves; set-resources overrides
# them. Each retry gets more memory and time.
default-resources:
  mem_mb: 600 * attempt
  runtime: 5 * attempt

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
