"""A functional mock-up unit: a zip archive of its description, its C source and its binaries."""

import hashlib
import re
import uuid
from collections.abc import Sequence
from pathlib import Path

from pbmor.errors import PbmorError, warn
from pbmor.io.export.binaries import Binary, compiled, cross_compilers, in_folders, native_compiler
from pbmor.io.export.c_model import model_header
from pbmor.io.export.model_description import MAIN_SOURCE, build_description, model_description
from pbmor.io.export.prepared import Prepared
from pbmor.io.export.source_text import packaged
from pbmor.io.files import naming, write_archive
from pbmor.system.system import System

_HEADERS = ("coefficients.h", "algebra.h", "integrator.h", "plant.h", "instance.h")


def write_fmu(system: System, path: Path, *, fmi: int = 2, platforms: Sequence[str] | str = ()) -> None:
    """See `BilinearSystem.export`."""
    with naming(path):
        if isinstance(fmi, bool) or fmi not in (2, 3):
            raise PbmorError(f"fmi is 2 or 3, not {fmi!r:.80}")
        compilers = cross_compilers(platforms)
        model = Prepared.of(system, "an FMU")
        header = model_header(model)
        guid = f"{{{uuid.UUID(bytes=hashlib.sha256(header.encode()).digest()[:16])}}}"
        identifier = _identifier(path.stem)
        header += f'\n#define GUID "{guid}"\n#define IDENTIFIER_PREFIX {identifier}_\n'
        sources = {name: packaged(f"c/{name}") for name in _HEADERS}
        sources |= {MAIN_SOURCE: packaged(f"c/fmi{int(fmi)}.c"), "model.h": header}
        binaries = [compiled(compiler, sources, MAIN_SOURCE) for compiler in compilers]
    binaries += _native(sources, path, has_others=bool(binaries))
    members = {"modelDescription.xml": model_description(model, int(fmi), identifier=identifier, guid=guid)}
    members |= {f"sources/{name}": text.encode() for name, text in sources.items()}
    members |= {"sources/buildDescription.xml": build_description(identifier)} if fmi == 3 else {}
    write_archive(path, members | dict(in_folders(binaries, identifier, int(fmi))))


def _native(sources: dict[str, str], path: Path, *, has_others: bool) -> list[Binary]:
    try:
        return [compiled(native_compiler(), sources, MAIN_SOURCE)]
    except PbmorError as error:
        lack = "has no binary for this machine" if has_others else "holds only its C source, and no binary"
        warn(f"{path} {lack}: {error}")
        return []


def _identifier(stem: str) -> str:
    """It must be a name in C."""
    word = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    return word if word[:1].isalpha() else f"model_{word}"
