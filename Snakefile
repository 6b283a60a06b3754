# Runs the studies in config/config.yaml, or in the file given by --configfile. The rules come with the package.
from pbmor.workflow import RULES


include: RULES


rule all:
    input:
        TARGETS,
    localrule: True
