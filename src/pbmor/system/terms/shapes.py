"""From the matrices that a user gives to terms of matching shapes."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import MAX_ENTRIES, dense
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.laws import checked_laws
from pbmor.system.terms.table import REQUIRED_FIRST, Axis, SystemTerm

Checked = AffineMatrix | tuple[AffineMatrix, ...]  # a tuple for a term with one matrix per input


def checked_terms(given: Mapping[str, object], parameters: Collection[str], inputs: int) -> dict[str, Any]:
    """Return every term, with those that were left out at their defaults. `inputs` counts their names."""
    A = AffineMatrix.of(given.get("A"), "A", parameters)
    shaper = Shaper(A, "A", parameters)
    given = {**given, "A": A, "B": shaper.B_or_zeros(given.get("B"), inputs)}
    checked = {term.name: shaper.checked(term, given.get(term.name)) for term in REQUIRED_FIRST}
    return checked | {"pointwise": checked_laws(given.get("pointwise"), shaper.order, parameters)}


def is_absent(given: object) -> bool:
    """A term is left out by None, or by a plain 0."""
    return given is None or (np.isscalar(given) and given == 0)


class Shaper:
    """The first term with an axis sets that axis' size for all later ones."""

    def __init__(self, A: AffineMatrix, name: str, parameters: Collection[str]) -> None:
        """A sets the order and the storage, and is called by that name."""
        self.first = name
        self.order = A.shape[0] if A.shape else 1
        if not self.order:
            raise PbmorError(f"{name} is empty")
        self.parameters = parameters
        self.sparse = A.sparse
        self.sizes = {Axis.EQUATIONS: self.order, Axis.STATES: self.order, Axis.PAIRS: self.order**2, Axis.ONE: 1}

    def B_or_zeros(self, given: object, inputs: int) -> object:
        """B may be left out if the inputs have names, since coefficients can name them."""
        if given is None and not inputs:
            raise PbmorError("there is no B: give it, or give input_names for the coefficients to use")
        return AffineMatrix((self.order, inputs)) if is_absent(given) and inputs else given

    def checked(self, term: SystemTerm, given: object) -> Checked:
        if term.per_input:
            matrices = self._one_per_input(term.name, given)
            return tuple(self._matrix(term, f"{term.name}{j}", one) for j, one in enumerate(matrices, 1))
        return self._matrix(term, term.name, given)

    def _matrix(self, term: SystemTerm, name: str, given: object) -> AffineMatrix:
        if is_absent(given) and term.default == "0":
            return self._zero(term)
        if given is None and term.default == "I":
            given = sp.eye_array(self.order)
        matrix = AffineMatrix.of(given, name, self.parameters)
        if term.columns is Axis.PAIRS:
            return self._quadratic(matrix, term)
        matrix = self._square(matrix, name) if term.is_square else self._rectangular(matrix, term)
        self.sizes[term.rows], self.sizes[term.columns] = matrix.shape
        return matrix

    def _zero(self, term: SystemTerm) -> AffineMatrix:
        sparse = term.columns is Axis.PAIRS or (self.sparse and term.is_square)
        return AffineMatrix((self.sizes[term.rows], self.sizes[term.columns]), sparse=sparse)

    def _quadratic(self, matrix: AffineMatrix, term: SystemTerm) -> AffineMatrix:
        n = self.order
        sparse = self.sparse or matrix.sparse
        matrix = matrix.stored(sparse=matrix.sparse)
        if not matrix.terms:
            return self._zero(term)
        if matrix.shape == (n, n, n) or math.prod(matrix.shape) == 1 == n:
            matrix = matrix.transformed(lambda M: M.reshape(n, n * n))
        if matrix.shape != (n, n * n):
            hint = f"; did you mean {term.name}.T?" if matrix.shape == (n * n, n) else ""
            raise PbmorError(f"{term.name} has shape {matrix.shape}, but must have shape {(n, n * n)}{hint}")
        return matrix.stored(sparse=sparse)

    def _square(self, matrix: AffineMatrix, name: str) -> AffineMatrix:
        shape = (self.order, self.order)
        if self.order == 1 and matrix.shape in ((), (1,)):
            matrix = matrix.transformed(lambda M: M.reshape(shape))
        if matrix.shape != shape:
            wanted = "square" if name == self.first else f"{shape} like {self.first}"
            raise PbmorError(f"{name} has shape {matrix.shape}, but must be {wanted}")
        return matrix.stored(sparse=self.sparse)

    def _rectangular(self, matrix: AffineMatrix, term: SystemTerm) -> AffineMatrix:
        size = math.prod(matrix.shape)
        if size > MAX_ENTRIES:
            raise PbmorError(f"{term.name} has shape {matrix.shape}; the limit is {MAX_ENTRIES:,} entries")
        if self._fits(term, matrix.shape):
            return matrix.stored(sparse=False)
        if term.rows is Axis.STATES and size == 1:  # every state starts from that value
            return matrix.transformed(lambda M: np.full((self.order, 1), dense(M).item())).stored(sparse=False)
        is_vector = max(matrix.shape, default=1) == size
        shapes = [shape for shape in ((size, 1), (1, size)) if self._fits(term, shape)]
        if is_vector and shapes:
            return matrix.transformed(lambda M: dense(M).reshape(shapes[0])).stored(sparse=False)
        if term.default == "0" and size == 1 and not matrix.stored(sparse=False).terms:
            return self._zero(term)
        if term.is_vector:
            raise PbmorError(f"{term.name} has shape {matrix.shape}, but must be a vector of {self.order} numbers")
        rows, columns = (self.sizes.get(axis, axis.value) for axis in (term.rows, term.columns))
        hint = f"; did you mean {term.name}.T?" if self._fits(term, matrix.shape[::-1]) else ""
        raise PbmorError(f"{term.name} has shape {matrix.shape}, but must have shape ({rows}, {columns}){hint}")

    def _fits(self, term: SystemTerm, shape: tuple[int, ...]) -> bool:
        if len(shape) != 2 or not all(shape):
            return False
        return shape == (self.sizes.get(term.rows, shape[0]), self.sizes.get(term.columns, shape[1]))

    def _one_per_input(self, name: str, given: object) -> list[object]:
        inputs = self.sizes[Axis.INPUTS]
        if given is None:
            return [None] * inputs
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 3):
            matrices = list(given)
        else:
            matrices = [given]
        if len(matrices) != inputs:
            raise PbmorError(f"{name} has {len(matrices)} matrices, but B has {inputs} input(s): give one per input")
        return [None if is_absent(matrix) else matrix for matrix in matrices]
