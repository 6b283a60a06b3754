"""Snakemake with pbmor's display as its logger:  python -m pbmor.workflow.launch [Snakemake's options]"""

import atexit
import gc
import sys

from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from pbmor.workflow.display import handler

if __name__ == "__main__":
    atexit.register(gc.freeze)  # spares the search for garbage at the end, a tenth of a short run
    registry = LoggerPluginRegistry()
    registry.register_plugin(f"{registry.module_prefix}pbmor", handler)

    from snakemake.cli import main

    main(["--logger=pbmor", *sys.argv[1:]])
