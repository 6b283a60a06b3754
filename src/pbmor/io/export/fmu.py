"""An FMI 2.0 co-simulation unit: a zip archive of its description, its C source and a binary."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path

from pbmor.errors import PbmorError, warn
from pbmor.io.export.c_model import model_header
from pbmor.io.export.model_description import model_description
from pbmor.io.export.source_text import packaged
from pbmor.io.files import atomic, naming
from pbmor.progress.tasks import stage
from pbmor.system.system import System

MAX_ORDER = 500  # its integrator is dense
_MOST_DENSE_ENTRIES = 2**25  # of the matrices that an instance holds
_MAIN_SOURCE = "unit.c"
_FIXED_SOURCES = (_MAIN_SOURCE, "coefficients.h", "integrator.h")
_PLATFORMS = {"linux": ("linux64", ".so"), "darwin": ("darwin64", ".dylib"), "win32": ("win64", ".dll")}
_COMPILERS = ("cc", "gcc", "clang")
_COMPILE_SECONDS = 600


def write_fmu(system: System, path: Path) -> None:
    with naming(path):
        _check_size(system)
        digest = hashlib.sha256(model_header(system, guid="").encode()).digest()
    guid, identifier = f"{{{uuid.UUID(bytes=digest[:16])}}}", _identifier(path.stem)
    sources = {name: packaged(f"c/{name}") for name in _FIXED_SOURCES} | {"model.h": model_header(system, guid)}
    members = {"modelDescription.xml": model_description(system, identifier=identifier, guid=guid, source=_MAIN_SOURCE)}
    members |= {f"sources/{name}": text.encode() for name, text in sources.items()}
    try:
        folder, suffix = _platform()
        members[f"binaries/{folder}/{identifier}{suffix}"] = _compiled(sources)
    except PbmorError as error:
        warn(f"{path} holds only its C source, and no binary: {error}")
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # without a time stamp, so that one model gives one file
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def _check_size(system: System) -> None:
    if system.order > MAX_ORDER:
        raise PbmorError(f"the model has {system.order:,} states; the limit for an FMU is {MAX_ORDER}: reduce it first")
    if len(system.bilinear_inputs) * system.order**2 + system.inputs * system.outputs > _MOST_DENSE_ENTRIES:
        raise PbmorError(f"as dense matrices, N and D would exceed {_MOST_DENSE_ENTRIES:,} numbers")


def _identifier(stem: str) -> str:
    """It must be a name in C."""
    word = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    return word if word[:1].isalpha() else f"model_{word}"


def _platform() -> tuple[str, str]:
    if sys.platform not in _PLATFORMS:
        raise PbmorError(f"FMI 2 has no folder for binaries of {sys.platform}")
    return _PLATFORMS[sys.platform]


def _compiled(sources: dict[str, str]) -> bytes:
    try:
        compiler = shlex.split(os.environ.get("CC", "")) or [name for name in _COMPILERS if shutil.which(name)][:1]
    except ValueError as error:
        raise PbmorError(f"the variable CC cannot be read: {error}") from None
    if not compiler or not shutil.which(compiler[0]):
        raise PbmorError("no C compiler was found. Install one, or name it in the variable CC")
    stage("compiling")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        program = str(Path(shutil.which(compiler[0]) or "").absolute())
        command = [program, *compiler[1:], "-std=c99", "-O2", "-shared", "-fPIC", "-o", "binary", _MAIN_SOURCE, "-lm"]
        try:
            result = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS, check=False)
            if result.returncode:
                raise PbmorError(f"{compiler[0]} failed: {result.stderr.decode(errors='replace').strip()[-300:]}")
            return Path(folder, "binary").read_bytes()
        except (OSError, subprocess.TimeoutExpired) as error:
            raise PbmorError(f"{compiler[0]} failed: {error}") from None
