"""The bilinear terms N_j, in all the ways that files hold them."""

import re
from collections.abc import Sequence

import numpy as np

from pbmor.errors import PbmorError
from pbmor.io.formats.content import Variable, is_empty
from pbmor.io.formulas import Formulas, Role, as_matrix, is_reference
from pbmor.io.variables import is_matrix
from pbmor.linalg.arrays import Matrix
from pbmor.system.terms.affine import TermLike


def couplings(
    given: str | list[str | None] | None, is_declared: bool, formulas: Formulas, role: Role, inputs: int
) -> Sequence[TermLike | None] | None:
    """The role is that of one of the matrices."""
    variables = formulas.variables
    order = role.shape[0] or 1
    if not is_declared:
        return _undeclared_couplings(formulas, order, inputs)
    if isinstance(given, list):
        return [None if formula is None else formulas.affine(formula, role, (order, order)) for formula in given]
    if given is not None and is_reference(given) and given in variables:
        return _split(variables[given], given, order, inputs) if variables.holds(given) else None
    terms = None if given is None else formulas.affine(given, _side_by_side(order, inputs))
    if terms is None:
        return None
    parts = {text: _split(matrix, "N", order, inputs) for text, matrix in terms.items()}
    return [dict(zip(parts, blocks, strict=True)) for blocks in zip(*parts.values(), strict=True)]


def _undeclared_couplings(formulas: Formulas, order: int, inputs: int) -> Sequence[TermLike | None] | None:
    variables = formulas.variables
    numbered = {int(match[1]): name for name in variables if (match := re.fullmatch("[Nn]_?([0-9]+)", name))}
    # A lone number called n or N is the order, as people save it.
    whole = variables.holds("N") and not (
        order > 1 and is_matrix(variables["N"]) and variables["N"].shape in ((), (1, 1))
    )
    taken = [name for name in (*["N"] * whole, *numbered.values()) if formulas.is_taken(name)]
    if taken:
        raise PbmorError(
            f"it is unclear whether the variable {taken[0]} is a bilinear term: write 'N: 0' or its formula"
        )
    if whole and numbered:
        raise PbmorError(f"both N and {numbered[min(numbered)]} are present: say in a model description which is meant")
    if whole:
        return _split(variables["N"], "N", order, inputs)
    if numbered and sorted(numbered) != list(range(1, inputs + 1)):
        raise PbmorError(
            f"the file holds {', '.join(numbered.values())}, but there are {inputs} input(s): "
            "list one per input in a model description, with 0 for none"
        )
    names = [numbered[j] for j in sorted(numbered)]
    role = _side_by_side(order, 1)
    return [as_matrix(variables[name], name, role) if variables.holds(name) else None for name in names] or None


def _split(value: Variable, name: str, order: int, inputs: int) -> list[Matrix | None]:
    """One matrix per input, from a cell array, a 3-D array or [N1 ... Nm]."""
    if isinstance(value, list):
        return [None if _is_blank(cell) else as_matrix(cell, f"{name}{{{j}}}") for j, cell in enumerate(value, 1)]
    N = as_matrix(value, name, _side_by_side(order, inputs))
    if N.ndim == 3 and N.shape == (order,) * 3 and order > 1:
        raise PbmorError(f"{name} has shape {N.shape}, so it is unclear which axis counts the inputs; save N1, N2, ...")
    if N.shape in ((order, order, inputs), (inputs, order, order)):
        return [as_matrix(N_j, name) for N_j in (N if N.shape[0] == inputs else np.moveaxis(N, 2, 0))]
    if N.shape == (order, order * inputs):
        return [N[:, j * order : (j + 1) * order] for j in range(inputs)]
    raise PbmorError(
        f"{name} has shape {N.shape}; for {inputs} input(s) it must be a cell array of {inputs}, "
        f"or of shape {(order, order * inputs)} or {(order, order, inputs)}"
    )


def _side_by_side(order: int, inputs: int) -> Role:
    return Role(shape=(order, order * inputs))


def _is_blank(cell: Variable) -> bool:
    return is_empty(cell) or (is_matrix(cell) and np.prod(cell.shape) == 1 and not cell.sum())
