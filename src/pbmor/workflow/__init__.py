"""The Snakemake rules. A study's Snakefile includes RULES."""

from pathlib import Path

RULES = str(Path(__file__).with_name("study.smk"))
CONFIG_VARIABLE = "PBMOR_CONFIG"  # how `pbmor run` names a config without Snakemake parsing it first
# For the closing lines, as seen from where `pbmor run` was started: the study folder, and the dashboard's command.
FOLDER_VARIABLE = "PBMOR_FOLDER"
DASHBOARD_VARIABLE = "PBMOR_DASHBOARD"
