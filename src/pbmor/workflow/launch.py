"""Snakemake with pbmor's display as its logger:  python -m pbmor.workflow.launch [Snakemake's options]"""

import atexit
import gc
import sys
from typing import Any

from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from pbmor.workflow.display import handler


def _print_unless_routine(*words: object, **settings: Any) -> None:
    """Snakemake announces the folder's own profile on every run, and past its logger."""
    if not " ".join(map(str, words)).startswith("Using workflow specific profile"):
        print(*words, **settings)


if __name__ == "__main__":
    atexit.register(gc.freeze)  # spares the search for garbage at the end
    registry = LoggerPluginRegistry()
    registry.register_plugin(f"{registry.module_prefix}pbmor", handler)

    from snakemake import cli

    vars(cli)["print"] = _print_unless_routine
    cli.main(["--logger=pbmor", *sys.argv[1:]])
