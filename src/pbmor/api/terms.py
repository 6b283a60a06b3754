"""`BilinearSystem.terms`."""

from typing import Any

import numpy as np

from pbmor.linalg.arrays import Matrix
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.laws import Law
from pbmor.system.terms.table import TERMS, SystemTerm


def constructor_arguments(system: System) -> dict[str, Any]:
    """Return the terms that are not zero and the declarations that were made, as copies in plain containers."""
    arguments: dict[str, Any] = {}
    for term in TERMS:
        if term.default != "0" or system.has(term.name):
            parts = [_plain(part, term) for part in system.parts(term)]
            arguments[term.name] = parts if term.is_list else parts[0]
    declarations = {
        "parameters": {name: tuple(bounds) for name, bounds in system.parameters.items()},
        "tables": {name: tuple(map(np.copy, table)) for name, table in system.tables.items()} or None,
        "input_range": None if system.input_range is None else system.input_range.copy(),
        "time_scale": system.time_scale,
        "input_names": system.input_names and list(system.input_names),
        "output_names": system.output_names and list(system.output_names),
    }
    return arguments | {name: value for name, value in declarations.items() if value is not None}


def _plain(part: AffineMatrix | Law, term: SystemTerm) -> object:
    if isinstance(part, Law):
        return {"law": part["law"], "of": {name: Q.copy() for name, Q in part.of.items()}, "into": part.into.copy()}
    if part.loads:  # no sum of matrices can stand for them
        return part
    if not part.terms:
        return None if term.per_input else {"1": part.at({})}
    by_coefficient: dict[object, Matrix] = {}
    for theta, M in part.terms:
        key = theta.text if theta.weights is None else theta
        matrix = M.ravel() if term.is_vector else M
        by_coefficient[key] = by_coefficient[key] + matrix if key in by_coefficient else matrix.copy()
    return by_coefficient
