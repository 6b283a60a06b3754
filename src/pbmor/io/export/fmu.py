"""An FMI 2.0 co-simulation unit: a zip archive of its description, its C source and a binary."""

import hashlib
import re
import uuid
from pathlib import Path

from pbmor.errors import PbmorError, warn
from pbmor.io.export.binaries import compiled
from pbmor.io.export.c_model import model_header
from pbmor.io.export.model_description import model_description
from pbmor.io.export.source_text import packaged
from pbmor.io.files import naming, write_archive
from pbmor.system.system import System

MAX_ORDER = 500  # its integrator is dense
_MOST_DENSE_ENTRIES = 2**25  # of the matrices that an instance holds
_MAIN_SOURCE = "unit.c"
_FIXED_SOURCES = (_MAIN_SOURCE, "coefficients.h", "integrator.h")


def write_fmu(system: System, path: Path) -> None:
    with naming(path):
        _check_size(system)
        digest = hashlib.sha256(model_header(system, guid="").encode()).digest()
    guid, identifier = f"{{{uuid.UUID(bytes=digest[:16])}}}", _identifier(path.stem)
    sources = {name: packaged(f"c/{name}") for name in _FIXED_SOURCES} | {"model.h": model_header(system, guid)}
    members = {"modelDescription.xml": model_description(system, identifier=identifier, guid=guid, source=_MAIN_SOURCE)}
    members |= {f"sources/{name}": text.encode() for name, text in sources.items()}
    try:
        binary = compiled(sources, _MAIN_SOURCE)
        members[f"binaries/{binary.folder}/{identifier}{binary.suffix}"] = binary.content
    except PbmorError as error:
        warn(f"{path} holds only its C source, and no binary: {error}")
    write_archive(path, members)


def _check_size(system: System) -> None:
    if system.order > MAX_ORDER:
        raise PbmorError(f"the model has {system.order:,} states; the limit for an FMU is {MAX_ORDER}: reduce it first")
    if len(system.bilinear_inputs) * system.order**2 + system.inputs * system.outputs > _MOST_DENSE_ENTRIES:
        raise PbmorError(f"as dense matrices, N and D would exceed {_MOST_DENSE_ENTRIES:,} numbers")


def _identifier(stem: str) -> str:
    """It must be a name in C."""
    word = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    return word if word[:1].isalpha() else f"model_{word}"
