"""What a matrix file can hold."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from pbmor.io.formats.entries import Entries
from pbmor.linalg.arrays import Matrix

_HOW_TO_EXPORT = {
    "ss": "[A, B, C, D, E] = dssdata(sys)",
    "sparss": "[A, B, C, D, E] = sparssdata(sys)",
    "mechss": "[A, B, C, D, E] = sparssdata(sparss(sys))",
    **dict.fromkeys(["tf", "zpk", "idss", "idtf"], "[A, B, C, D] = ssdata(sys)"),
}


@dataclass(frozen=True)
class Unreadable:
    """A variable that is in the file but cannot be used. That is an error only once it is asked for."""

    why: str  # follows the variable's name in a sentence

    @classmethod
    def matlab_object(cls, kind: str) -> "Unreadable":
        command = _HOW_TO_EXPORT.get(kind)
        if command:
            return cls(f"is a MATLAB object of the class {kind}: in MATLAB, save the matrices from {command}")
        return cls(f"is a MATLAB object of the class {kind}: in MATLAB, save its matrices as plain variables")


@dataclass(frozen=True, eq=False)
class WithLoad:
    """It serves as the matrix, and has the right-hand side as its field `rhs`."""

    matrix: Matrix
    rhs: np.ndarray


# A matrix, a text, a cell or struct array, a struct, or something else.
Variable: TypeAlias = "Matrix | Entries | WithLoad | str | list[Variable] | dict[str, Variable] | Unreadable"


def with_sound_indices(matrix: sp.csc_array) -> sp.csc_array:
    matrix.check_format(full_check=True)  # damaged indices would crash the sparse routines
    return matrix


def is_empty(value: Variable) -> bool:
    """MATLAB writes [], sparse([]) or {} for what is absent."""
    if isinstance(value, list):
        return not value
    return 0 in getattr(value, "shape", ())
