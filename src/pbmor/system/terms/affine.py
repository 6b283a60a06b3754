"""Matrices that depend on parameters: M(p) = sum_k theta_k(p) M_k."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.expressions.coefficient import Coefficient, Coefficients, Derivative, Values
from pbmor.linalg.arrays import Matrix, MatrixLike, dense, real_matrix, stored_entries


class Term(NamedTuple):
    """One summand of an affine matrix."""

    coefficient: Coefficient
    matrix: Matrix


class Load(NamedTuple):
    """A column of B with no affine form, such as a moving source integrated by quadrature."""

    vector: Coefficient
    column: int


@dataclass(frozen=True, eq=False)
class AffineMatrix:
    shape: tuple[int, ...]
    terms: tuple[Term, ...] = ()
    loads: tuple[Load, ...] = ()
    sparse: bool = False

    @classmethod
    def of(cls, given: object, name: str, parameters: Collection[str]) -> "AffineMatrix":
        """From an array, a sparse matrix or {coefficient: matrix}."""
        if isinstance(given, AffineMatrix):
            unknown = given.parameters - set(parameters)
            if unknown:
                raise PbmorError(f"{name} depends on undeclared parameter(s) or input(s): {', '.join(sorted(unknown))}")
            return given
        terms = []
        is_sum = isinstance(given, Mapping) and not sp.issparse(given)  # SciPy's DOK matrices are dicts too
        for key, matrix in cast(Mapping[object, object], given if is_sum else {"1": given}).items():
            try:
                coefficient = key if isinstance(key, Coefficient) else Coefficient(str(key), parameters)
            except PbmorError as error:
                raise PbmorError(f"{name}: {error}") from None
            terms.append(Term(coefficient, real_matrix(matrix, name if key == "1" else f"{name} (term '{key}')")))
        shapes = {term.matrix.shape for term in terms}
        if len(shapes) != 1:
            raise PbmorError(f"the terms of {name} differ in shape: {sorted(shapes)}" if terms else f"{name} is empty")
        return cls(shapes.pop(), tuple(terms), sparse=any(sp.issparse(term.matrix) for term in terms))

    @property
    def parameters(self) -> frozenset[str]:
        return frozenset().union(*(part[0].parameters for part in (*self.terms, *self.loads)))

    @property
    def matrices(self) -> list[Matrix]:
        """The matrix of each term."""
        return [term.matrix for term in self.terms]

    def at(self, values: Values, derivative: Derivative = ()) -> Matrix:
        """The matrix, or one of its derivatives, at a single point."""
        total: Matrix = sp.csr_array(self.shape) if self.sparse else np.zeros(self.shape)
        for theta, term in zip(self._coefficients.at(values, derivative), self.terms, strict=True):
            if term.coefficient.parameters.issuperset(derivative):
                total = total + theta * term.matrix
        for vector, column in self.loads:
            total[:, column] += vector.at(values, derivative)
        return total

    def at_points(self, values: Values, count: int, derivative: Derivative = ()) -> np.ndarray:
        """A small or thin matrix at many points, shape (count, rows, columns)."""
        matrices = np.reshape([dense(term.matrix) for term in self.terms], (-1, *self.shape))
        total = np.einsum("kt,tij->kij", self.coefficients(values, count, derivative), matrices)
        for vector, column in self.loads:
            total[:, :, column] += vector(values, count, derivative)
        return total

    def coefficients(self, values: Values, count: int, derivative: Derivative = ()) -> np.ndarray:
        """theta_k at many points, shape (count, terms)."""
        return self._coefficients(values, count, derivative)

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients([term.coefficient for term in self.terms])

    def transformed(self, function: Callable[[Matrix], Matrix]) -> "AffineMatrix":
        """Apply a linear map to every term. Loads are the caller's business."""
        terms = tuple(Term(coefficient, function(matrix)) for coefficient, matrix in self.terms)
        example = terms[0].matrix if terms else function(sp.csr_array(self.shape))
        return replace(self, shape=example.shape, terms=terms, sparse=sp.issparse(example))

    def read_again(self, names: Collection[str]) -> "AffineMatrix":
        """Return it for the tables of that scope."""
        return replace(self, terms=tuple(Term(theta.read_again(names), M) for theta, M in self.terms))

    def stored(self, *, sparse: bool) -> "AffineMatrix":
        """The same matrix with all terms in one storage format, less those that are zero."""
        convert = sp.csr_array if sparse else dense
        terms = tuple(Term(theta, convert(matrix)) for theta, matrix in self.terms if stored_entries(matrix).any())
        return replace(self, terms=terms, sparse=sparse)


TermLike: TypeAlias = MatrixLike | Mapping[str, MatrixLike] | Mapping[Coefficient, MatrixLike] | AffineMatrix
