"""A work file's name says what it was made from, so a job refuses files that were edited since the plan."""

from pathlib import Path

from pbmor.errors import PbmorError
from pbmor.io.files import file_digest
from pbmor.study.plan.layout import Plan, StudyFiles


def require_unchanged(study: StudyFiles, role: str) -> None:
    """Call it after reading the files of that role."""
    for path, digest in zip(study.plan.paths[role], study.plan.digests[role], strict=True):
        if file_digest(Path(path)) != digest:
            raise PbmorError(f"{path} was edited while the study was running: run again")


def require_unchanged_source(plan: Plan, key: str, fingerprint: str) -> None:
    if fingerprint != plan.code[key]:
        raise PbmorError("pbmor's source was edited while the study was running: run again")
