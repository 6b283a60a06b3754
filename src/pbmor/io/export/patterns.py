"""Where an exported model's matrices and their factors have entries.

The states fall into blocks, within which E or the constraints couple them. In a connection, those are the parts. Each
block is stored full, so that pivots can be chosen within it, and their order keeps the fill small.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.errors import PbmorError
from pbmor.forms.constraints.chains import linear_links
from pbmor.linalg.arrays import Matrix, as_graph
from pbmor.linalg.minimum_degree import minimum_degree_order
from pbmor.system.evaluation.factorisation_costs import nonlinear_patterns
from pbmor.system.system import System

LARGEST_BLOCK = 500  # its work grows with the cube of that
MAX_FACTOR_ENTRIES = 4_000_000
_TOO_FULL = f"its factors would exceed {MAX_FACTOR_ENTRIES:,} numbers: reduce it first"
_FULL_SHARE = 0.3  # of all entries. Fuller factors are one block, with free choice of the pivots


class Elimination(NamedTuple):
    """The pattern of the LU factors. Rows and columns count the states, and a row's entries follow `order`."""

    order: np.ndarray  # the state at each position
    starts: np.ndarray  # (states + 1,)
    columns: np.ndarray  # (entries,)
    diagonal: np.ndarray  # (states,): the entry of each
    candidates: np.ndarray  # (states,): how many entries from the diagonal on may be the pivot

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return which entries those are."""
        n = len(self.order)
        position = np.argsort(self.order)
        own_rows = np.repeat(np.arange(n), np.diff(self.starts))
        return np.searchsorted(own_rows * n + position[self.columns], rows.astype(np.int64) * n + position[columns])


def pattern_of(matrices: Iterable[Matrix], shape: tuple[int, ...]) -> sp.csr_array:
    """Return ones wherever any of the matrices has an entry, with each row's columns ascending."""
    pattern = sp.csr_array(sum((abs(sp.csr_array(M)) for M in matrices), sp.csr_array(shape)) != 0, dtype=float)
    pattern.sort_indices()
    return pattern


def places_in(pattern: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return which entries of the pattern those are."""
    own = sp.coo_array(pattern)
    width = np.int64(pattern.shape[1])
    return np.searchsorted(own.row * width + own.col, rows * width + columns)


def square_pattern(system: System) -> sp.csr_array:
    """Return the pattern that E, A and the Jacobian share."""
    square = [M for matrix in (system.E, system.A, *system.N) for M in matrix.matrices]
    return pattern_of([*square, *nonlinear_patterns(system)], system.A.shape)


def block_labels(system: System, with_mass: int | None = None) -> np.ndarray:
    """Return the block of each state. If the system is semi-explicit, constraints follow so many states."""
    mass = pattern_of(system.E.matrices, system.E.shape)
    links = mass + mass.T
    if with_mass is not None:
        links = sp.block_diag([links[:with_mass, :with_mass], linear_links(system, with_mass)], format="csr")
    return connected_components(as_graph(links), connection="strong")[1]


def elimination_for(pattern: sp.csr_array, labels: np.ndarray) -> Elimination:
    """Return the factors' pattern for blocks with those labels, or for a single block if that costs little more."""
    n = len(labels)
    elimination = _by_blocks(pattern, labels)
    is_nearly_full = len(elimination.columns) > _FULL_SHARE * n * n
    return _by_blocks(pattern, np.zeros(n, dtype=int)) if is_nearly_full and n <= LARGEST_BLOCK else elimination


def _by_blocks(pattern: sp.csr_array, labels: np.ndarray) -> Elimination:
    n = len(labels)
    members = sp.csr_array((np.ones(n), (np.arange(n), labels)))
    links = _off_diagonal(members.T @ (pattern + pattern.T) @ members)
    # The degrees must count states, or a signal would go before the two parts that it joins, and fill in between them.
    full = members @ (links + sp.eye_array(links.shape[0])) @ members.T
    if full.nnz > MAX_FACTOR_ENTRIES:
        raise PbmorError(_TOO_FULL)
    turns = np.argsort(minimum_degree_order(_off_diagonal(full)))
    block_order = np.argsort(members.T @ turns / np.bincount(labels), kind="stable")
    sizes = np.bincount(labels)[block_order]
    filled = _filled(links[block_order][:, block_order], sizes)

    block_position = np.argsort(block_order)[labels]  # of each state
    order = np.argsort(block_position, kind="stable")
    position = np.argsort(order)
    by_position = pattern_of([members[:, block_order] @ filled @ members[order][:, block_order].T], (n, n))
    return Elimination(
        order=order,
        starts=by_position.indptr,
        columns=order[by_position.indices],
        diagonal=places_in(by_position, np.arange(n), position),
        candidates=np.cumsum(sizes)[block_position] - position,
    )


def _off_diagonal(M: sp.csr_array) -> sp.csr_array:
    return pattern_of([sp.triu(M, 1), sp.tril(M, -1)], M.shape)


def _filled(links: sp.csr_array, sizes: np.ndarray) -> sp.csr_array:
    """Return the links among blocks of those sizes, with all that eliminating them in turn adds."""
    later = [set(row) for row in sp.lil_array(sp.triu(links, 1)).rows]
    entries = 0
    for block, neighbours in enumerate(later):
        entries += sizes[block] * (sizes[block] + 2 * sizes[list(neighbours)].sum())
        if entries > MAX_FACTOR_ENTRIES:
            raise PbmorError(_TOO_FULL)
        if neighbours:  # the first of them inherits the others
            later[min(neighbours)] |= neighbours - {min(neighbours)}
    rows = np.repeat(np.arange(len(later)), list(map(len, later)))
    columns = np.array([column for neighbours in later for column in neighbours], dtype=int)
    upper = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=links.shape)
    return upper + upper.T + sp.eye_array(len(later))
