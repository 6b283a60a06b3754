"""The Snakemake rules. A study's Snakefile includes RULES."""

from pathlib import Path

RULES = str(Path(__file__).with_name("study.smk"))
CONFIG_VARIABLE = "PBMOR_CONFIG"  # how `pbmor run` names a config without Snakemake parsing it first
