"""Where pbmor keeps what it can make again: never inside the installed package."""

import os
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """None if there is nowhere to write."""
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "pbmor", name)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder
