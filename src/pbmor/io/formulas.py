"""Formulas such as A0 + mu*A1, taken apart into {coefficient: matrix}."""

import functools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.expressions.syntax import Tree, names_in, parse, substituted, tables_of, to_text
from pbmor.io.formats.content import Unreadable, Variable, WithLoad, is_empty
from pbmor.io.formats.entries import Entries, Shape
from pbmor.io.variables import REFERENCE, Variables, is_matrix
from pbmor.linalg.arrays import Matrix, dense, real_matrix


class Role(NamedTuple):
    """What a matrix is wanted for. A list of entries can be read only once that is known."""

    shape: Shape = (None, None)
    is_square: bool = False
    is_symmetric: bool = False  # as a rule
    is_state: bool = False


_ANY_ROLE = Role()


class Formulas:
    """A name is a variable unless it is among the `parameters`, which here include the inputs that are named."""

    def __init__(self, variables: Variables, parameters: Collection[str]) -> None:
        self.variables = variables
        self.parameters = parameters
        self.tables = tables_of(parameters)
        self._used: list[Variable] = []

    def __contains__(self, name: object) -> bool:
        # The constant e gives way only to a variable of exactly that name, not to E.
        return name in self.parameters or (name in self.variables if name != "e" else "e" in list(self.variables))

    def __iter__(self) -> Iterator[str]:
        return iter([*self.parameters, *self.variables])

    def __len__(self) -> int:
        return len(self.parameters) + len(self.variables)

    def is_taken(self, name: str) -> bool:
        """Whether the name is a parameter's, or a formula has used its variable for something else."""
        return name in self.parameters or any(value is self.variables[name] for value in self._used)

    def affine(self, formula: str, role: Role, shape: tuple[int, int] | None = None) -> dict[str, Matrix] | None:
        """None for 0, and for an empty variable."""
        tree = parse(formula, self, REFERENCE)
        values = {name: self.variables[name] for name in names_in(tree) if name not in self.parameters}
        self._used += values.values()
        numbers = {name: value for name, value in values.items() if is_matrix(value) and np.prod(value.shape) == 1}
        if len(numbers) < len(values):  # beside a real matrix, a lone number in the file is a coefficient
            tree = substituted(tree, {name: float(as_matrix(value, name).sum()) for name, value in numbers.items()})
        if tree == 0 or (isinstance(tree, str) and is_empty(values.get(tree, ""))):
            return None
        terms: dict[str, Matrix] = {}
        first = ("A", shape) if shape and shape != (1, 1) else None
        for coefficient, reference in self._terms(tree, may_lack_matrix=role.is_state):
            text = to_text(coefficient)
            matrix = as_matrix(self.variables[reference], reference, role) if reference else np.ones(role.shape[0] or 1)
            if role.shape[1] == 1 and np.prod(matrix.shape) == role.shape[0]:
                matrix = dense(matrix).reshape(-1, 1)
            first = first or (reference, matrix.shape)
            if matrix.shape != first[1]:
                raise PbmorError(f"{reference} has shape {matrix.shape}, but {first[0]} has shape {first[1]}")
            terms[text] = terms[text] + matrix if text in terms else matrix
        return terms

    def _terms(self, tree: Tree, *, may_lack_matrix: bool) -> list[tuple[Tree, str]]:
        """Each coefficient with its matrix's name, which is empty for a number that stands for all states."""
        terms = functools.partial(self._terms, may_lack_matrix=may_lack_matrix)
        if not self._has_matrix(tree):
            if may_lack_matrix:
                return [(tree, "")]
            raise PbmorError(f"the term '{to_text(tree)}' holds no matrix")
        match tree:
            case str():
                return [(1.0, tree)]
            case ("+", left, right):
                return terms(left) + terms(right)
            case ("-", left, right):
                return terms(left) + terms(("*", -1.0, right))
            case ("*", factor, rest) if not self._has_matrix(factor):
                return [(factor if inner == 1 else ("*", factor, inner), name) for inner, name in terms(rest)]
            case ("*", rest, factor) if not self._has_matrix(factor):
                return terms(("*", factor, rest))
            case ("/", rest, divisor) if not self._has_matrix(divisor):
                return [(("/", inner, divisor), name) for inner, name in terms(rest)]
        raise PbmorError(
            f"'{to_text(tree)}' is not linear in the matrices: each term is a coefficient times one matrix"
        )

    def _has_matrix(self, tree: Tree) -> bool:
        return any(name not in self.parameters for name in names_in(tree))


def as_matrix(value: Variable, name: str, role: Role = _ANY_ROLE) -> Matrix:
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, WithLoad):
        value = value.matrix
    if isinstance(value, Entries):
        value = value.as_matrix(role.shape, is_square=role.is_square, is_symmetric=role.is_symmetric)
    if isinstance(value, Unreadable):
        raise PbmorError(f"{name} {value.why}")
    if is_empty(value):
        raise PbmorError(f"{name} is empty")
    if isinstance(value, list):
        raise PbmorError(f"{name} is a cell array of {len(value)}: choose from it, as in {name}{{1}}")
    if isinstance(value, dict) and value.keys() == {"type", "value"}:
        raise PbmorError(f"{name} is in Octave's HDF5 format: save it with 'save -v7', or as text")
    if isinstance(value, dict):
        raise PbmorError(f"{name} is a struct: choose one of its fields, {', '.join(value)}")
    if not is_matrix(value):
        raise PbmorError(f"{name} is not a matrix of numbers")
    matrix = real_matrix(value, name)
    # Text and .npy files cannot say that a matrix is sparse.
    is_large_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 200
    if is_large_square and not sp.issparse(matrix) and np.count_nonzero(matrix) < 0.05 * matrix.size:
        return sp.csr_array(matrix)
    return matrix


def is_reference(formula: str) -> bool:
    return bool(re.fullmatch(REFERENCE, formula.strip()))
