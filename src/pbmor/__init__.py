"""Model reduction for parametric bilinear systems. The names here and in `pbmor.models` are the public surface."""

import importlib
from typing import TYPE_CHECKING

from pbmor.errors import PbmorError, PbmorWarning

if TYPE_CHECKING:
    from pbmor import models as models
    from pbmor.api.connect import connect
    from pbmor.api.convert import convert
    from pbmor.api.fit import fit
    from pbmor.api.from_samples import from_samples
    from pbmor.api.identify import identify
    from pbmor.api.load import load
    from pbmor.api.reduce import interpolate, reduce
    from pbmor.api.system import BilinearSystem
    from pbmor.progress.tasks import show_progress
    from pbmor.reduction.hyper.matrix_deim import matrix_deim

__all__ = [
    "BilinearSystem",
    "PbmorError",
    "PbmorWarning",
    "connect",
    "convert",
    "fit",
    "from_samples",
    "identify",
    "interpolate",
    "load",
    "matrix_deim",
    "reduce",
    "show_progress",
]

# Imported on first use: a workflow starts many short jobs, and each needs only a part of the package.
_HOMES = {
    "BilinearSystem": "pbmor.api.system",
    "connect": "pbmor.api.connect",
    "convert": "pbmor.api.convert",
    "fit": "pbmor.api.fit",
    "from_samples": "pbmor.api.from_samples",
    "identify": "pbmor.api.identify",
    "interpolate": "pbmor.api.reduce",
    "load": "pbmor.api.load",
    "matrix_deim": "pbmor.reduction.hyper.matrix_deim",
    "reduce": "pbmor.api.reduce",
    "show_progress": "pbmor.progress.tasks",
}


def __getattr__(name: str) -> object:
    if name == "models":
        return importlib.import_module("pbmor.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'pbmor' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
