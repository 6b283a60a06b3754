"""Sums, products and blocks of affine matrices."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pbmor.expressions.coefficient import Coefficient
from pbmor.linalg.arrays import ROUNDING, Matrix, is_sparse, sparse_placed
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.pairs import Pairs

ONE = Coefficient("1", ())


def constant(matrix: Matrix) -> AffineMatrix:
    return AffineMatrix(matrix.shape, (Term(ONE, matrix),), sparse=is_sparse(matrix))


def negated(matrix: AffineMatrix) -> AffineMatrix:
    return matrix.transformed(lambda M: -M)


def summed(first: AffineMatrix, *others: AffineMatrix) -> AffineMatrix:
    """With one term for each coefficient. The first sets the storage, and keeps its loads."""
    terms: dict[object, Term] = {}
    for matrix in (first, *others):
        for theta, M in matrix.stored(sparse=first.sparse).terms:
            key = theta.tree if theta.weights is None else theta
            terms[key] = terms[key]._replace(matrix=terms[key].matrix + M) if key in terms else Term(theta, M)
    return replace(first, terms=tuple(terms.values())).stored(sparse=first.sparse)


def with_couplings(A: AffineMatrix, N: Sequence[AffineMatrix], u: np.ndarray | None) -> AffineMatrix:
    """Return A + sum_j u_j N_j."""
    pairs = () if u is None else zip(u, N, strict=True)
    return summed(A, *(N_j.transformed(functools.partial(operator.mul, float(u_j))) for u_j, N_j in pairs if u_j))


def times(left: AffineMatrix, right: AffineMatrix) -> AffineMatrix:
    """Dense entries that have cancelled down to rounding are zero, as those of K times a uniform state."""
    terms = []
    for theta, L in left.terms:
        for phi, R in right.terms:
            product = L @ R
            if not is_sparse(product):
                product[np.abs(product) < ROUNDING * (abs(L) @ abs(R))] = 0
            terms.append(Term(theta.times(phi), product))
    return summed(AffineMatrix((left.shape[0], right.shape[1]), tuple(terms), sparse=left.sparse and right.sparse))


def jacobian_at(H: AffineMatrix, state: AffineMatrix) -> AffineMatrix:
    """Of H (x kron x), at that state."""
    terms = [Term(theta.times(phi), Pairs.of(M).jacobian(x.ravel())) for theta, M in H.terms for phi, x in state.terms]
    return summed(AffineMatrix((H.shape[0], state.shape[0]), tuple(terms), sparse=True))


def block(matrix: AffineMatrix, rows: slice = slice(None), columns: slice = slice(None)) -> AffineMatrix:
    """Without any loads."""
    return replace(matrix.transformed(lambda M: M[rows, columns]), loads=()).stored(sparse=matrix.sparse)


def placed(matrix: AffineMatrix, shape: tuple[int, ...], row: int = 0, column: int = 0) -> AffineMatrix:
    """Inside a larger matrix of zeros."""

    def moved(M: Matrix) -> Matrix:
        if is_sparse(M):
            return sparse_placed(M, shape, row, column)
        return np.pad(M, ((row, shape[0] - row - M.shape[0]), (column, shape[1] - column - M.shape[1])))

    return matrix.transformed(moved).stored(sparse=matrix.sparse)


def joined(blocks: Sequence[Sequence[AffineMatrix | None]]) -> AffineMatrix:
    """A block matrix, with None for zeros. Each row and column needs one block. The first sets the storage."""
    heights = [next(one.shape[0] for one in row if one) for row in blocks]
    widths = [next(one.shape[1] for one in column if one) for column in zip(*blocks, strict=True)]
    parts = [
        placed(one, (sum(heights), sum(widths)), sum(heights[:i]), sum(widths[:j]))
        for i, row in enumerate(blocks)
        for j, one in enumerate(row)
        if one
    ]
    return summed(*parts)


def bare_terms(vector: AffineMatrix) -> np.ndarray:
    """The terms of a vector without their coefficients, shape (rows, terms)."""
    return np.hstack([np.empty((vector.shape[0], 0)), *(term.matrix for term in vector.terms)])
