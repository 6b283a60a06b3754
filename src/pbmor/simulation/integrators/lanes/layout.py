"""Lay a system out for the lane kernels: dense with E folded in, or sparse in a fill-reducing order."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pbmor.compile import call
from pbmor.linalg.arrays import Matrix, dense, reciprocal
from pbmor.linalg.interface import Solver
from pbmor.simulation.integrators.lanes.law_programs import has_programs, law_layout
from pbmor.simulation.integrators.lanes.quadratic_layout import Slots, quadratic_layout
from pbmor.simulation.kernels.laws import Laws
from pbmor.simulation.kernels.march import Observer
from pbmor.simulation.kernels.quadratic import Quadratic
from pbmor.simulation.kernels.sparse import lower_pattern
from pbmor.simulation.kernels.stage import MASS, STIFFNESS, Pencil
from pbmor.system.evaluation.factorisation_costs import nonlinear_patterns
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System
from pbmor.system.terms.affine import AffineMatrix, Term
from pbmor.system.terms.laws import Law
from pbmor.system.terms.pairs import Pairs

ALWAYS_DENSE = 32  # up to this order, indices cost more than the zeros that they skip
MAX_DENSE = 400  # beyond these orders, Radau gains more by reusing factors than the lanes do by sharing work
MAX_SPARSE = 30_000
_FOLDABLE = 1e8  # a condition of E, or a spread of rates, that costs at most half of the digits
_DENSE_SHARE = 0.2  # of non-zero entries, from which on the factors are full anyway
MAX_FACTOR_ENTRIES = 3_000_000  # 64 bytes each

Programs = Callable[[Sequence[Law], int, Slots | None], Laws | None]


class Layout(NamedTuple):
    pencil: Pencil
    H: Quadratic
    terms: list[Term]  # in the pencil's order, as the system has them
    order: np.ndarray  # the state at each position
    folded_mass: Solver | None

    def columns(self, B: Matrix) -> np.ndarray:
        """B as the kernel sees it: shape (columns, padded n)."""
        return self.rows((B if self.folded_mass is None else self.folded_mass.solve(B)).T)

    def rows(self, C: np.ndarray) -> np.ndarray:
        result = np.zeros((*C.shape[:-1], len(self.pencil.unit_mass)))
        result[..., : len(self.order)] = C[..., self.order]
        return result

    def observer(self, C: AffineMatrix, tangents: int) -> Observer:
        """The outputs, and then their derivatives. Each of those is C times a tangent, plus C's derivative times x."""
        n = len(self.order)
        size = len(self.pencil.unit_mass)
        blocks = 1 + tangents
        each = [sp.csr_array(term.matrix)[:, self.order] for term in C.terms] or [sp.csr_array(C.shape)]
        rows = sp.hstack(each, format="csr")
        # A block column for each tangent with the coefficients, and then for x with each of their derivatives.
        uses = np.hstack([np.eye(blocks), bool(C.parameters) * np.eye(blocks)[:, 1:]])
        rows = sp.kron(sp.csr_array(uses), rows, format="csr")
        rows.eliminate_zeros()
        use, term, state = np.unravel_index(rows.indices, (uses.shape[1], len(each), n))
        return Observer(
            starts=rows.indptr.astype(np.int64),
            terms=term + len(each) * np.maximum(use - tangents, 0),
            columns=state + size * np.where(use < blocks, use, 0),
            values=rows.data,
        )


def lay_out(system: System, *, with_tangents: bool = False) -> Layout | None:
    """None if the factors would be too large to hold eight at a time."""
    n = system.order
    roles = [(MASS, system.E), (STIFFNESS, system.A), *enumerate(system.N)]
    terms = [(role, term) for role, matrix in roles for term in matrix.terms]
    H = [Pairs.of(term.matrix) for term in system.H.terms]
    programs = functools.partial(law_layout, system, with_tangents=with_tangents)
    if not has_programs(system):
        return None
    if n > ALWAYS_DENSE:
        if n > MAX_SPARSE:
            return None
        pattern = sum((abs(sp.csr_array(term.matrix)) for _, term in terms), sp.eye_array(n, format="csr"))
        pattern = sum(nonlinear_patterns(system), pattern)
        if pattern.nnz < _DENSE_SHARE * n * n:
            return _sparse(system, terms, H, programs, sp.csr_array((pattern + pattern.T) != 0, dtype=float))
    return _dense(system, terms, H, programs) if n <= MAX_DENSE else None


def _dense(system: System, terms: list[tuple[int, Term]], H: list[Pairs], programs: Programs) -> Layout:
    n = system.order
    size = math.ceil(n / 4) * 4
    mass = _foldable_mass(system)
    terms = [(role, term) for role, term in terms if role != MASS or mass is None]
    values = np.zeros((len(terms), size, size))
    for block, (_, term) in zip(values, terms, strict=True):
        block[:n, :n] = dense(term.matrix) if mass is None else mass.solve(dense(term.matrix))
    row_starts = size * np.arange(size + 1)
    laws = [replace(law, into=mass.solve(dense(law.into))) if mass else law for law in system.pointwise]
    pencil = _pencil(
        is_dense=True,
        laws=programs(laws, size, None),
        role=[role for role, _ in terms],
        term_starts=np.add.outer(size * size * np.arange(len(terms)), row_starts),
        term_columns=[],
        term_values=values.ravel(),
        term_slots=[],
        unit_mass=np.arange(size) >= (n if mass is None else 0),
        starts=row_starts,
        diagonal=[*((size + 1) * np.arange(size)), size * size],
        columns=[],
        supernode_rows=[],
    )
    if mass is not None:
        H = [pairs._replace(weights=sp.csr_array(mass.solve(dense(pairs.weights)))) for pairs in H]
    is_full = sum(pairs.weights.nnz for pairs in H) > _DENSE_SHARE * n * sum(len(pairs.first) for pairs in H)
    quadratic = quadratic_layout(H, size, lambda rows, columns: rows * size + columns, is_dense=is_full)
    return Layout(pencil=pencil, H=quadratic, terms=[term for _, term in terms], order=np.arange(n), folded_mass=mass)


def _foldable_mass(system: System) -> Solver | None:
    """Multiplying by E^-1 saves a product per stage. But it would spread a fast row's rounding over the slow ones."""
    if system.E.parameters:
        return None
    at = Matrices.at_centre(linear_part(system))
    E_sizes, A_sizes = at.row_sizes
    rates = A_sizes * reciprocal(E_sizes)
    is_even = rates.max() <= _FOLDABLE * (np.median(rates) or np.inf) and np.linalg.cond(dense(at.E)) < _FOLDABLE
    return at.factorize_mass() if is_even else None


def _sparse(
    system: System, terms: list[tuple[int, Term]], H: list[Pairs], programs: Programs, pattern: sp.csr_array
) -> Layout | None:
    n = pattern.shape[0]
    # SuperLU is asked only for its minimum degree ordering, of a matrix that needs no pivoting.
    harmless = sp.csc_array(pattern + n * sp.eye_array(n))
    order = np.argsort(splu(harmless, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=4).perm_c)
    pattern = pattern[order][:, order]
    ends = np.zeros(n + 1, np.int64)
    found = np.empty(MAX_FACTOR_ENTRIES // 2, np.int64)
    starts = pattern.indptr.astype(np.int64)
    columns = pattern.indices.astype(np.int64)
    if not call(lower_pattern, starts, columns, np.empty((2, n), np.int64), ends, found):
        return None
    lower = sp.csr_array((np.ones(ends[-1]), found[: ends[-1]], ends), shape=(n, n))
    factors = sp.vstack([lower, lower.T + sp.eye_array(n)], format="csr")
    factors.sort_indices()

    def positions(matrix: sp.csr_array) -> np.ndarray:
        return np.repeat(np.arange(matrix.shape[0]) % n, np.diff(matrix.indptr)) * n + matrix.indices

    stacked = sp.vstack([sp.csr_array(term.matrix)[order][:, order] for _, term in terms], format="csr")
    stacked.eliminate_zeros()
    filled = positions(factors)
    by_position = np.argsort(filled)

    def slots(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return by_position[np.searchsorted(filled[by_position], rows.astype(np.int64) * n + columns)]

    pencil = _pencil(
        is_dense=False,
        laws=programs(
            [replace(law, readers=law.readers[:, order], into=law.into[order]) for law in system.pointwise], n, slots
        ),
        role=[role for role, _ in terms],
        term_starts=[stacked.indptr[k * n : (k + 1) * n + 1] for k in range(len(terms))],
        term_columns=stacked.indices,
        term_values=stacked.data,
        term_slots=slots(*np.divmod(positions(stacked), n)),
        unit_mass=np.zeros(n),
        starts=factors.indptr[: n + 1],
        diagonal=factors.indptr[n:],
        columns=factors.indices,
        supernode_rows=_supernode_rows(factors[n:]),
    )
    place = np.argsort(order)
    H = [one._replace(weights=one.weights[order], first=place[one.first], second=place[one.second]) for one in H]
    quadratic = quadratic_layout(H, n, slots, is_dense=False)
    return Layout(pencil=pencil, H=quadratic, terms=[term for _, term in terms], order=order, folded_mass=None)


def _supernode_rows(U: sp.csr_array) -> np.ndarray:
    """For each row of U, how many rows from it on have the same pattern right of their own block."""
    n = U.shape[0]
    lengths = np.diff(U.indptr)
    continues = (lengths[:-1] == lengths[1:] + 1) & (U.indices[U.indptr[:-2] + 1] == np.arange(1, n))
    last_rows = np.append(np.flatnonzero(~continues), n - 1)
    return last_rows[np.searchsorted(last_rows, np.arange(n))] - np.arange(n) + 1


def _pencil(*, is_dense: bool, laws: Laws | None, **arrays: object) -> Pencil:
    """With the same types every time, so that the kernel is compiled once."""
    types = {
        "role": np.int64,
        "term_values": float,
        "unit_mass": float,
        "term_columns": np.uint32,
        "columns": np.uint32,
        "term_slots": np.uint32,
    }
    return Pencil(
        is_dense,
        laws=laws,
        **{name: np.array(array, dtype=types.get(name, np.uint64)) for name, array in arrays.items()},
    )
