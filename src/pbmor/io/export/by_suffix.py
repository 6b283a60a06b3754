"""Choose the kind of export by the file's name. A format is a function (system, path, *, its options)."""

import os
from collections.abc import Callable
from pathlib import Path

from pbmor.errors import PbmorError
from pbmor.io.export.fmu import write_fmu
from pbmor.io.export.matlab_function import write_function
from pbmor.io.export.prepared import number_count, require_affine_source
from pbmor.io.export.spice import write_subcircuit
from pbmor.io.files import naming
from pbmor.reduction.method import keyword_options
from pbmor.system.system import System

MOST_NUMBERS = 3_000_000  # they are written as source code, which a compiler must get through
_WRITERS: dict[str, Callable[..., None]] = {".fmu": write_fmu, ".m": write_function, ".cir": write_subcircuit}


def export(system: System, path: str | os.PathLike[str], **options: object) -> None:
    """An option that is None was not given."""
    path = Path(path)
    given = {name: value for name, value in options.items() if value is not None}
    with naming(path):
        writer = _WRITERS.get(path.suffix.lower())
        if writer is None:
            raise PbmorError("a model is exported as .fmu, .m or .cir; for .npz and .mat, use save")
        for name in given.keys() - keyword_options(writer):
            suffixes = [suffix for suffix, one in _WRITERS.items() if name in keyword_options(one)]
            raise PbmorError(f"{name} is an option for {' and '.join(suffixes)} files")
        require_affine_source(system)
        count = number_count(system)
        if count > MOST_NUMBERS:
            raise PbmorError(f"the model has {count:,} numbers; the limit is {MOST_NUMBERS:,}: reduce it first")
    writer(system, path, **given)
