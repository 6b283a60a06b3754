"""Inputs whose time stamps play no part, since a work file's name says what it depends on.

Snakemake's own `ancient` also stops a rerun from reaching the jobs downstream, and then hides their other reasons to
run: the workflow could end with work undone. These inputs are ordinary ones that just never count as newer. Should a
later Snakemake bypass that, the cost is needless work, never missing work.
"""

from pathlib import Path

from snakemake import io

_FLAG = "pbmor_timeless"
_is_newer = io._IOFile.is_newer


def timeless(*paths: Path | str) -> list[str]:
    return [io.flag(str(path), _FLAG) for path in paths]


async def _is_newer_unless_timeless(file: io._IOFile, time: float) -> bool:
    return not io.is_flagged(file._file, _FLAG) and await _is_newer(file, time)


io._IOFile.is_newer = _is_newer_unless_timeless  # type: ignore[method-assign, assignment]
