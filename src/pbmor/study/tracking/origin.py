"""Which code produced a result."""

import functools
import json
import platform
import subprocess
from importlib import metadata
from pathlib import Path

_CHECKOUT = Path(__file__).parents[4]


@functools.cache
def package_versions() -> dict[str, str]:
    installed = {package.name.lower(): package.version for package in metadata.distributions() if package.name}
    return dict(sorted((installed | {"python": platform.python_version()}).items()))


@functools.cache
def git_state() -> dict[str, str]:
    """Tags for pbmor's own commit, known in a checkout or after an install from git, and for the study folder's."""
    origin = json.loads(metadata.distribution("pbmor").read_text("direct_url.json") or "{}")
    commit = origin.get("vcs_info", {}).get("commit_id", "unknown")
    tags = {"mlflow.source.name": "pbmor", "mlflow.source.git.commit": commit}
    if (_CHECKOUT / "src" / "pbmor").is_dir() and (_CHECKOUT / ".git").exists():
        tags["mlflow.source.git.commit"] = _git(_CHECKOUT, "rev-parse", "HEAD") or commit
        tags["git.dirty"] = str(bool(_git(_CHECKOUT, "status", "--porcelain", "--untracked-files=no"))).lower()
    if study_commit := _git(Path.cwd(), "rev-parse", "HEAD"):
        tags["git.study_commit"] = study_commit
    return tags


def _git(folder: Path, *arguments: str) -> str:
    try:
        return subprocess.run(
            ["git", *arguments], cwd=folder, capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
