"""Compile an FMU's C source, and tell which platform the result is for."""

import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from pbmor.errors import PbmorError
from pbmor.progress.tasks import stage

_COMPILERS = ("cc", "gcc", "clang")
_COMPILE_SECONDS = 600
_OUTPUT = "unit.bin"  # MinGW adds a suffix to a name that has none
_WINDOWS_X86 = b"\x4c\x01"  # the processor, in a DLL's header


class Binary(NamedTuple):
    folder: str  # as FMI 2 names the platform
    suffix: str
    content: bytes


def compiled(sources: dict[str, str], main_source: str) -> Binary:
    """Build a shared library with the compiler that the variable CC names, or with the first that is found."""
    program, *options = _compiler()
    stage("compiling")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        command = [program, *options, "-std=c99", "-O2", "-shared", "-fPIC", "-o", _OUTPUT, main_source, "-lm"]
        try:
            result = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS, check=False)
            if result.returncode:
                raise PbmorError(
                    f"{Path(program).name} failed: {result.stderr.decode(errors='replace').strip()[-300:]}"
                )
            return _identified(Path(folder, _OUTPUT).read_bytes())
        except (OSError, subprocess.TimeoutExpired) as error:
            raise PbmorError(f"{Path(program).name} failed: {error}") from None


def _compiler() -> list[str]:
    given = os.environ.get("CC", "")
    try:
        # On Windows a backslash separates folders, and a program's path often has spaces.
        words = [given] if shutil.which(given) else shlex.split(given.replace(os.sep, "/"))
    except ValueError as error:
        raise PbmorError(f"the variable CC cannot be read: {error}") from None
    for program in filter(None, map(shutil.which, words[:1] or _COMPILERS)):
        return [str(Path(program).absolute()), *words[1:]]
    raise PbmorError("no C compiler was found. Install one, or name it in the variable CC")


def _identified(content: bytes) -> Binary:
    """Go by the file's header and not by this machine, since CC may name a cross-compiler."""
    if content.startswith(b"\x7fELF"):
        return Binary("linux32" if content[4:5] == b"\1" else "linux64", ".so", content)
    if content.startswith(b"MZ"):
        processor = content[int.from_bytes(content[60:64], "little") + 4 :][:2]
        return Binary("win32" if processor == _WINDOWS_X86 else "win64", ".dll", content)
    if content.startswith((b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")):
        return Binary("darwin64", ".dylib", content)
    raise PbmorError("the compiler's output is no library for Linux, Windows or macOS")
