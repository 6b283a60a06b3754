"""What a job's log says."""

import re
from pathlib import Path

_PROGRESS = re.compile(r"(?m)^.* \[\d+ s\]: (.*)\n")
_TAIL = 1000  # bytes, enough for the last line


def logged_text(log: Path | None) -> str:
    try:
        return log.read_text(encoding="utf-8", errors="replace") if log else ""
    except OSError:
        return ""


def logged_error(log: Path | None) -> str | None:
    errors = re.findall(r"(?m)^(?:error: |(?=[\w.]*Error\b))(.*)", logged_text(log))
    return f"{errors[-1]} (see {log})" if errors else None


def logged_remarks(log: Path | None) -> list[str]:
    """Warnings and whatever else it printed, apart from progress."""
    return _PROGRESS.sub("", logged_text(log)).splitlines()


def latest_progress(log: Path | None) -> str:
    try:
        with (log or Path()).open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - _TAIL))
            return "".join(_PROGRESS.findall(file.read().decode(errors="replace"))[-1:])
    except OSError:
        return ""
