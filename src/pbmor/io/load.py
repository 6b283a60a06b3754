"""Any kind of model file."""

import glob
import os
import re
from pathlib import Path

from pbmor.errors import PbmorError
from pbmor.io.description import described_system, system_from
from pbmor.io.description_schema import Description, checked_description
from pbmor.io.files import file_digest, naming
from pbmor.io.formats.detect import read_matrices
from pbmor.io.saved import HEADER, restore
from pbmor.io.variables import Variables
from pbmor.io.yaml_files import read_yaml
from pbmor.system.system import System
from pbmor.system.terms.table import NAME_OF_A_MATRIX

_LETTER = re.compile(rf"\.({NAME_OF_A_MATRIX})(\.gz)?", re.IGNORECASE)


def read_system(path: str | os.PathLike[str]) -> System:
    """See `pbmor.load`."""
    path = Path(path)
    if _is_description(path):
        with naming(path):
            return described_system(checked_description(read_yaml(path)), path.parent)
    names = [file.name for file in _set_of(path)]
    if names:
        with naming(path):
            return described_system(Description(matrices=names), path.parent)
    content = read_matrices(path)
    with naming(path):
        if not isinstance(content, dict):
            raise PbmorError("it holds a single matrix; name the files of A, B and C in a model description")
        if HEADER in content:
            return restore(content)
        system = system_from(Variables(content), Description(matrices=path.name))
    return system.with_(provenance={"source": {path.name: file_digest(path)}})


def model_files(path: Path) -> list[Path]:
    """Every file that `read_system` reads."""
    if _is_description(path):
        with naming(path):
            return [path, *checked_description(read_yaml(path)).files(path.parent)]
    return _set_of(path) or [path]


def _is_description(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def _set_of(path: Path) -> list[Path]:
    stem = Path(path.name.removesuffix(".gz")).stem
    files = sorted(
        file for file in path.parent.glob(f"{glob.escape(stem)}.*") if _LETTER.fullmatch(file.name[len(stem) :])
    )
    return files if path in files else []
