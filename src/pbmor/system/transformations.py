"""A system in other equations and states: projected, or in other units."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import Matrix, dense, is_sparse, stored_entries
from pbmor.linalg.lu import LU
from pbmor.system.own_solver import RescaledOwnSolver
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix, Load
from pbmor.system.terms.laws import Law
from pbmor.system.terms.pairs import transformed_pairs
from pbmor.system.terms.table import TERMS, Axis, SystemTerm


def transformed(system: System, left: Matrix, right: Matrix) -> System:
    """Return the equations multiplied by `left`, in the state z with x = right z. Every coefficient stays as it is.

    x0 must lie in the span of `right`.
    """
    changes = {}
    for term in TERMS:
        parts = [_transformed_part(part, term, left, right) for part in system.parts(term)]
        changes[term.name] = parts if term.is_list else parts[0]
    basis = None if system.basis is None else system.basis @ right
    return system.replaced(**changes).with_(basis=basis, constant_states=0, relaxed_states=0, monitors=())


def rescaled(system: System, left: sp.csr_array, right: sp.csr_array) -> System:
    """Return the system `transformed` by matrices with one entry in each row and column. It keeps what it knows.

    They must not mix any relaxed constraints with the other equations and states.
    """
    assert left.nnz == right.nnz == system.order
    return transformed(system, left, right).with_(
        expanded_from=system.expanded_from,
        own_solver=system.own_solver and RescaledOwnSolver(system.own_solver, left, right),
        relaxed_states=system.relaxed_states,
    )


def coordinates(basis: Matrix, X: Matrix) -> Matrix:
    """Return Z with basis Z = X. A sparse basis is square."""
    if not stored_entries(X).any():
        return np.zeros((basis.shape[1], X.shape[1]))
    return LU(basis).solve(dense(X)) if is_sparse(basis) else np.linalg.lstsq(basis, dense(X))[0]


def _transformed_part(
    part: AffineMatrix | Law, term: SystemTerm, left: Matrix, right: Matrix
) -> AffineMatrix | Law | None:
    def product(M: Matrix) -> Matrix:
        if term.columns is Axis.PAIRS:
            return transformed_pairs(M, left, right)
        if term.columns is Axis.STATES:
            M = M @ right
        if term.rows is Axis.STATES:
            return coordinates(right, M)
        return left @ M if term.rows is Axis.EQUATIONS else M

    if isinstance(part, Law):
        return part.transformed(left, right)
    if term.default == "0" and not part.terms:
        return None
    if part.loads and not sp.issparse(left):
        raise PbmorError("B has a source term with no affine form: apply DEIM before projecting")
    loads = tuple(Load(vector=vector.premultiplied(left), column=column) for vector, column in part.loads)
    return replace(part.transformed(product), loads=loads)
