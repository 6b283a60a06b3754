"""What a logged model needs, in the files from which MLflow builds an environment.

pbmor itself comes along as a wheel. By name, an installer would find no package, or someone else's.
"""

import base64
import functools
import hashlib
import re
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import yaml

from pbmor.io.files import write_archive

ENVIRONMENT_FILES = {"virtualenv": "python_env.yaml", "conda": "conda.yaml"}
_PACKAGE = Path(__file__).parents[2]
_WHEEL = "Wheel-Version: 1.0\nGenerator: pbmor\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def environment_files(packages: Mapping[str, str]) -> dict[str, Path | str]:
    """Pin Python and pbmor's dependencies to the versions in `packages`, which computed the model."""
    wheel = _own_wheel()[0]
    everywhere = [re.split(r"[^\w-]", line)[0] for line in metadata.requires("pbmor") or () if ";" not in line]
    needs = [f"{name}=={packages[name]}" for name in everywhere if name in packages] + [f"./{wheel.name}"]
    python_env = {"python": packages["python"], "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    conda = {"channels": ["conda-forge"], "dependencies": [f"python={packages['python']}", "pip", {"pip": needs}]}
    return {
        wheel.name: wheel,
        "requirements.txt": "".join(f"{line}\n" for line in needs),
        ENVIRONMENT_FILES["virtualenv"]: yaml.safe_dump(python_env),
        ENVIRONMENT_FILES["conda"]: yaml.safe_dump({"name": "pbmor-model"} | conda),
    }


@functools.cache
def _own_wheel() -> tuple[Path, tempfile.TemporaryDirectory[str]]:
    """Pack the installed package. The folder is returned too, since it lasts only as long as it is held."""
    distribution = metadata.distribution("pbmor")
    folder = tempfile.TemporaryDirectory()
    stem = f"pbmor-{distribution.version}"
    files = (file for file in sorted(_PACKAGE.rglob("*")) if file.is_file() and "__pycache__" not in file.parts)
    members = {file.relative_to(_PACKAGE.parent).as_posix(): file.read_bytes() for file in files}
    for name in ("METADATA", "licenses/LICENSE"):
        members[f"{stem}.dist-info/{name}"] = (distribution.read_text(name) or "").encode()
    members[f"{stem}.dist-info/WHEEL"] = _WHEEL.encode()
    record = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in members.items()]
    members[f"{stem}.dist-info/RECORD"] = "".join([*record, f"{stem}.dist-info/RECORD,,\n"]).encode()
    wheel = Path(folder.name, f"{stem}-py3-none-any.whl")
    write_archive(wheel, members)
    return wheel, folder


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
