"""Which code produced a result. It is recorded when the result is computed, which may be long before it is logged."""

import functools
import json
import platform
import subprocess
from importlib import metadata
from pathlib import Path

_CHECKOUT = Path(__file__).parents[4]
_CORE_PACKAGES = ("pbmor", "numpy", "scipy", "numba")

Origin = dict[str, dict[str, str]]  # "packages": the version of each; "git": tags for the commits


def origin() -> Origin:
    installed = {package.name.lower(): package.version for package in metadata.distributions() if package.name}
    return {"packages": dict(sorted((installed | core_versions()).items())), "git": git_state()}


def core_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _CORE_PACKAGES} | {"python": platform.python_version()}


def joined_origin(of_reduction: Origin, of_sweeps: list[dict[str, str]]) -> Origin:
    """Adds "core": every version of each core package that had a part in the results."""
    environments = [of_reduction["packages"], *of_sweeps]
    core = {name: ", ".join(dict.fromkeys(one[name] for one in environments)) for name in (*_CORE_PACKAGES, "python")}
    return of_reduction | {"core": core}


@functools.cache
def git_state() -> dict[str, str]:
    """Tags for pbmor's own commit, known in a checkout or after an install from git, and for the study folder's."""
    origin = json.loads(metadata.distribution("pbmor").read_text("direct_url.json") or "{}")
    commit = origin.get("vcs_info", {}).get("commit_id", "unknown")
    tags = {"mlflow.source.name": "pbmor", "mlflow.source.git.commit": commit}
    if (_CHECKOUT / "src" / "pbmor").is_dir() and (_CHECKOUT / ".git").exists():
        tags["mlflow.source.git.commit"] = _git(_CHECKOUT, "rev-parse", "HEAD") or commit
        tags["git.dirty"] = str(bool(_git(_CHECKOUT, "status", "--porcelain", "--untracked-files=no"))).lower()
    study_commit = _git(Path.cwd(), "rev-parse", "HEAD")
    if study_commit:
        tags["git.study_commit"] = study_commit
    return tags


def _git(folder: Path, *arguments: str) -> str:
    try:
        return subprocess.run(
            ["git", *arguments], cwd=folder, capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
