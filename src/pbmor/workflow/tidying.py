"""Before a run: remove whatever could pass for a current result without being one."""

import filecmp
import shutil
import time
from pathlib import Path

from pbmor.errors import warn
from pbmor.study.plan.layout import PUBLISHED_PER_REDUCTION, RESULTS, WORK, Plan
from pbmor.study.storage.checksums import is_damaged, set_aside

_TIME_STAMP = ".snakemake_timestamp"
_ABANDONED_SECONDS = 86_400  # a younger partial file may be a cluster job's


def tidy(plan: Plan) -> None:
    """Their sources stay in results/work, so nothing is lost."""
    for source in filter(is_damaged, plan.published.values()):
        warn(set_aside(source))
    outdated = outdated_copies(plan)
    for name, study in plan.files.items():
        dropped = {path.parent.name for path in (WORK / name).glob("*/rom-*.npz")} - study.reductions.keys()
        outdated += [RESULTS / name / reduction / file for reduction in dropped for file in PUBLISHED_PER_REDUCTION]
    for copy in outdated:
        shutil.rmtree(copy) if copy.is_dir() else copy.unlink(missing_ok=True)
    for leftover in WORK.glob("**/.partial-*"):
        if leftover.is_file() and leftover.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
            leftover.unlink()


def outdated_copies(plan: Plan) -> list[Path]:
    return [copy for copy, source in plan.published.items() if copy.exists() and not _is_copy_of(source, copy)]


def _is_copy_of(source: Path, copy: Path) -> bool:
    if source.is_dir():
        names = sorted({path.name for folder in (source, copy) for path in folder.iterdir()} - {_TIME_STAMP})
        return filecmp.cmpfiles(source, copy, names, shallow=False)[0] == names
    return source.exists() and filecmp.cmp(source, copy, shallow=False)
