"""Compile an FMU's C source, for this machine and for others."""

import importlib.util
import os
import platform
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pbmor.errors import PbmorError, suggestion
from pbmor.progress.tasks import stage

Compiler = list[str]  # the program, and its first arguments

_COMPILERS = ("cc", "gcc", "clang")
_MINGW = "x86_64-w64-mingw32-gcc"
_WITHOUT_PREFIX = "-DFMI2_OVERRIDE_FUNCTION_PREFIX"  # the functions of a shared library have their plain names
_COMPILE_SECONDS = 600
_OUTPUT = "unit.bin"  # MinGW adds a suffix to a name that has none
# Zig's name for each platform, which goes by its name in FMI 3. That C library is the one of Linux in 2014.
_TARGETS = {
    "x86_64-windows": "x86_64-windows-gnu",
    "x86_64-darwin": "x86_64-macos",
    "aarch64-darwin": "aarch64-macos",
    "x86_64-linux": "x86_64-linux-gnu.2.17",
    "aarch64-linux": "aarch64-linux-gnu.2.17",
}
_PLATFORMS = {name: [name] for name in _TARGETS}
_PLATFORMS |= {name: ["x86_64-windows"] for name in ("windows", "win64")}
_PLATFORMS |= {name: ["x86_64-darwin", "aarch64-darwin"] for name in ("macos", "darwin", "darwin64")}
_PLATFORMS |= {name: ["x86_64-linux"] for name in ("linux", "linux64")}
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
# The processors, as the headers of ELF, PE and Mach-O files name them.
_PROCESSORS = {0x03: "x86", 0x28: "aarch32", 0x3E: "x86_64", 0xB7: "aarch64"}
_PROCESSORS |= {0x14C: "x86", 0x8664: "x86_64", 0xAA64: "aarch64", 0x1000007: "x86_64", 0x100000C: "aarch64"}
_UNIVERSAL = 0xCAFEBABE  # the mark of a macOS library for several processors
_PAGE_BITS = 14  # of its alignment


class Binary(NamedTuple):
    processor: str
    system: str
    content: bytes


def native_compiler() -> Compiler:
    """Return the one that the variable CC names, or the first that is found."""
    given = os.environ.get("CC", "")
    try:
        # On Windows a backslash separates folders, and a program's path often has spaces.
        words = [given] if shutil.which(given) else shlex.split(given.replace(os.sep, "/"))
    except ValueError as error:
        raise PbmorError(f"the variable CC cannot be read: {error}") from None
    for program in filter(None, map(shutil.which, words[:1] or _COMPILERS)):
        return [str(Path(program).absolute()), *words[1:]]
    raise PbmorError("no C compiler was found. Install one, or name it in the variable CC")


def cross_compilers(platforms: Sequence[str] | str) -> list[Compiler]:
    """Return one for each processor of those platforms."""
    names = [platforms] if isinstance(platforms, str) else platforms
    if not isinstance(names, list | tuple | set):
        raise PbmorError(f'platforms is a list, such as ["windows", "macos"], not {platforms!r:.80}')
    compilers = {}
    for name in map(str, names):
        if name.lower() not in _PLATFORMS:
            raise PbmorError(f"unknown platform '{name}'; {suggestion(name, _PLATFORMS)}")
        for target in _PLATFORMS[name.lower()]:
            if target == "x86_64-windows" and (mingw := shutil.which(_MINGW)):
                compilers[target] = [mingw]
            elif zig := _zig():
                compilers[target] = [*zig, "-target", _TARGETS[target]]
            else:
                raise PbmorError(f"there is no cross-compiler for '{name}': pip install 'pbmor[cross]'")
    return [compilers[target] for target in sorted(compilers)]


def _zig() -> Compiler | None:
    """Without -s, it would keep the debugging information."""
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-s"]
    return [zig, "cc", "-s"] if (zig := shutil.which("zig")) else None


def compiled(compiler: Compiler, sources: dict[str, str], main_source: str) -> Binary:
    """Build a shared library."""
    program = "zig" if "ziglang" in compiler else Path(compiler[0]).name
    stage(f"compiling with {program}")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        command = [*compiler, "-std=c99", "-O2", "-shared", "-fPIC", _WITHOUT_PREFIX, "-o", _OUTPUT, main_source, "-lm"]
        try:
            result = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS, check=False)
            if result.returncode:
                raise PbmorError(f"{program} failed: {result.stderr.decode(errors='replace').strip()[-300:]}")
            return _identified(Path(folder, _OUTPUT).read_bytes())
        except (OSError, subprocess.TimeoutExpired) as error:
            raise PbmorError(f"{program} failed: {error}") from None


def _identified(content: bytes) -> Binary:
    """Go by the file's header and not by this machine, since CC may name a cross-compiler."""

    def field(start: int, size: int) -> int:
        return int.from_bytes(content[start : start + size], "little")

    system = ""
    code = 0
    if content.startswith(b"\x7fELF"):
        system = "linux"
        code = field(18, 2)
    elif content.startswith(b"MZ"):
        system = "windows"
        code = field(field(60, 4) + 4, 2)
    elif content.startswith(b"\xcf\xfa\xed\xfe"):
        system = "darwin"
        code = field(4, 4)
    elif content.startswith(_UNIVERSAL.to_bytes(4)):
        return Binary("universal", "darwin", content)
    if code not in _PROCESSORS:
        raise PbmorError("the compiler's output is no library for Linux, Windows or macOS, on x86 or ARM")
    return Binary(_PROCESSORS[code], system, content)


def in_folders(binaries: list[Binary], identifier: str, fmi: int) -> Iterator[tuple[str, bytes]]:
    """Yield each place in the archive with its content."""
    folders: dict[tuple[str, str], dict[str, bytes]] = {}
    for binary in binaries:
        for name in _folders_of(binary, binaries, fmi):
            folders.setdefault((name, binary.system), {}).setdefault(binary.processor, binary.content)
    for (name, system), contents in folders.items():
        parts = [contents["universal"]] if "universal" in contents else list(contents.values())
        content = _universal(parts) if system == "darwin" and parts[1:] else parts[0]
        yield f"binaries/{name}/{identifier}{_SUFFIXES[system]}", content


def _folders_of(binary: Binary, binaries: list[Binary], fmi: int) -> list[str]:
    """FMI 2 has names only for x86, and for macOS, whose libraries serve several processors."""
    processor, system, _ = binary
    names = [f"{one}-{system}" for one in (("x86_64", "aarch64") if processor == "universal" else [processor])]
    if fmi == 3:
        return names
    old_name = system.replace("windows", "win") + ("32" if processor in ("x86", "aarch32") else "64")
    if processor.startswith("x86") or system == "darwin":
        return [old_name]
    # Importers on an ARM machine look under the old name too, which is free unless an x86 binary was asked for.
    is_taken = any(one.system == system and one.processor.startswith("x86") for one in binaries)
    is_for_this_machine = platform.machine().lower().startswith(("arm", "aarch"))
    return [*names, old_name] if is_for_this_machine and not is_taken else names


def _universal(libraries: list[bytes]) -> bytes:
    """Join macOS libraries for different processors, as lipo does."""
    page = 2**_PAGE_BITS
    body = b""
    header = struct.pack(">2I", _UNIVERSAL, len(libraries))
    for library in libraries:
        body += bytes(-len(body) % page)
        header += struct.pack(">5I", *struct.unpack_from("<2I", library, 4), page + len(body), len(library), _PAGE_BITS)
        body += library
    return header.ljust(page, b"\0") + body
