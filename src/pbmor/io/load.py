"""Any kind of model file."""

import glob
import os
import re
from pathlib import Path

from pbmor.connection.connected import connected
from pbmor.connection.wiring import Model, Wiring
from pbmor.errors import PbmorError
from pbmor.io.connection_files import ConnectionDescription
from pbmor.io.description import described_system, system_from
from pbmor.io.description_schema import Description, checked_description
from pbmor.io.files import file_digest, naming
from pbmor.io.formats.detect import read_matrices
from pbmor.io.sample_files import SampledDescription
from pbmor.io.saved import HEADER, restore
from pbmor.io.variables import Variables
from pbmor.io.yaml_files import read_yaml, validated
from pbmor.progress.tasks import long_task
from pbmor.system.system import System
from pbmor.system.terms.table import NAME_OF_A_MATRIX

_LETTER = re.compile(rf"\.({NAME_OF_A_MATRIX})(\.gz)?", re.IGNORECASE)
_DEEPEST = 10  # connections within connections


def read_system(path: str | os.PathLike[str]) -> System:
    """See `pbmor.load`."""
    model = _model_or_wiring(Path(path))
    if isinstance(model, System):
        return model
    with naming(path):
        system = connected(model)
    digests = {file.name: file_digest(file) for file in model_files(Path(path))[1:]}
    return system.with_(provenance=system.provenance | {"source": digests})


def read_wiring(path: Path) -> Wiring | None:
    """Return the parts and the links of a connection's description, and None for any other file."""
    if not isinstance(_description(path, ()), ConnectionDescription):
        return None
    wiring = _model_or_wiring(path)
    assert isinstance(wiring, Wiring)
    return wiring


def _model_or_wiring(path: Path) -> Model:
    """Read a model, but leave the parts of a connection apart. Parts that name one file are one model."""
    known: dict[Path, Model] = {}

    def read(file: Path, outer: tuple[Path, ...]) -> Model:
        if file.resolve() not in known:
            description = _description(file, outer)
            if isinstance(description, ConnectionDescription):
                with naming(file):
                    model: Model = description.wiring(file.parent, lambda part: read(part, (*outer, file.resolve())))
            else:
                model = _single_model(file, description)
            known[file.resolve()] = model
        return known[file.resolve()]

    return read(path, ())


def model_files(path: Path) -> list[Path]:
    """Every file that `read_system` reads."""
    found: dict[Path, None] = {}

    def follow(file: Path, outer: tuple[Path, ...]) -> None:
        description = _description(file, outer)
        if file in found:
            return
        if description is None:
            found.update(dict.fromkeys(_set_of(file) or [file]))
            return
        with naming(file):
            if not isinstance(description, ConnectionDescription):
                found.update(dict.fromkeys([file, *description.files(file.parent)]))
                return
            found.update(dict.fromkeys([file, *description.table_paths(file.parent)]))
            for name, part in description.model_paths(file.parent):
                with naming(f"parts.{name}"):
                    follow(part, (*outer, file.resolve()))

    follow(path, ())
    return list(found)


def _description(
    path: Path, outer: tuple[Path, ...]
) -> Description | ConnectionDescription | SampledDescription | None:
    """Return None for a file that is no description. `outer` holds the connections that it is a part of."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        return None
    with naming(path):
        if path.resolve() in outer or len(outer) > _DEEPEST:
            raise PbmorError(f"it is a part of itself, or lies within more than {_DEEPEST} connections")
        content = read_yaml(path)
        if "samples" in content:
            return validated(SampledDescription, content)
        is_connection = "parts" in content or "links" in content
        return validated(ConnectionDescription, content) if is_connection else checked_description(content)


def _single_model(path: Path, description: Description | SampledDescription | None) -> System:
    if isinstance(description, SampledDescription):
        with naming(path), long_task("load", "fitting the samples"):
            return description.made(path.parent)
    names = [] if description else [file.name for file in _set_of(path)]
    if description or names:
        with naming(path):
            return described_system(description or Description(matrices=names), path.parent)
    content = read_matrices(path)
    with naming(path):
        if not isinstance(content, dict):
            raise PbmorError("it holds a single matrix; name the files of A, B and C in a model description")
        if HEADER in content:
            return restore(content)
        system = system_from(Variables(content), Description(matrices=path.name))
    return system.with_(provenance={"source": {path.name: file_digest(path)}})


def _set_of(path: Path) -> list[Path]:
    stem = Path(path.name.removesuffix(".gz")).stem
    files = sorted(
        file for file in path.parent.glob(f"{glob.escape(stem)}.*") if _LETTER.fullmatch(file.name[len(stem) :])
    )
    return files if path in files else []
