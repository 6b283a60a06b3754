"""The methods by name. A method's module is imported only when it is used, and so no other's results depend on it."""

import importlib
from typing import TYPE_CHECKING

from pbmor.errors import PbmorError, suggestion

if TYPE_CHECKING:  # `pbmor --help` lists the names, and should not wait for NumPy
    from pbmor.reduction.method import Method

METHODS = {
    "auto": "pbmor.reduction.methods.auto",
    "interpolation": "pbmor.reduction.methods.interpolation.method",
    "balanced": "pbmor.reduction.methods.balanced_truncation",
    "birka": "pbmor.reduction.methods.birka",
}


def method_named(name: str) -> "Method":
    if name not in METHODS:
        raise PbmorError(f"unknown method '{name}'; {suggestion(name, METHODS)}")
    return importlib.import_module(METHODS[name]).METHOD
