"""Find the order of the equations, and the units of the states, in which a pencil is as symmetric as it can be."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from pbmor.linalg.arrays import Matrix, as_graph, is_symmetric, scaled

_WIDEST_UNITS = 280  # in natural logarithms: their squares must not overflow
_AGREEMENT = 1e-9  # of two entries that count as equal; rounding adds up along the tree


class Symmetry(NamedTuple):
    units: np.ndarray  # t, for diag(1 / t) M diag(t)
    part: np.ndarray  # of each state. No coupling that runs both ways joins two parts, so each may be scaled freely
    is_exact: bool  # E is symmetric in these units, or A where E is diagonal
    is_given: bool  # the units are all 1

    @property
    def parts(self) -> int:
        return int(self.part.max()) + 1


def paired_equations(E: Matrix) -> np.ndarray | None:
    """For each state, the equation that gives its derivative: the pairing with the largest product of entries.

    None if there is none, which makes E singular.
    """
    magnitudes = as_graph(sp.csr_array(abs(E)))
    magnitudes.eliminate_zeros()
    diagonal = magnitudes.diagonal()
    if diagonal.all():
        unit = 1 / np.sqrt(diagonal)
        roots = sp.csr_array(scaled(magnitudes, unit, unit)).sqrt()
        if roots.multiply(roots.T).max() < 1 + _AGREEMENT:
            return np.arange(len(diagonal))
    if csgraph.structural_rank(magnitudes) < len(diagonal):
        return None
    # Whole numbers, since SciPy's matching can cycle on weights that differ by rounding.
    costs = magnitudes.copy()
    costs.data = np.round(8 * (np.log(costs.data.max()) - np.log(costs.data))) + 1
    return np.argsort(csgraph.min_weight_full_bipartite_matching(costs)[1])


def symmetrising_units(E: sp.csr_array, A: sp.csr_array) -> Symmetry:
    """Make |M_ij| = |M_ji| along a tree of the strongest couplings that run both ways, those in E before those in A."""
    n = E.shape[0]
    deciding = E if E.count_nonzero() > n else A
    magnitudes = abs(deciding)
    # Entry by entry, since a coupling that is tiny in these units may be large in others.
    if not (abs(magnitudes - magnitudes.T) > _AGREEMENT * magnitudes).nnz:
        parts, part = csgraph.connected_components(deciding != 0, directed=False)
        if parts == 1:
            return Symmetry(units=np.ones(n), part=part, is_exact=True, is_given=True)

    in_E = _Couplings.of(E)
    in_A = _Couplings.of(A)
    # Ranks keep the order of the strengths, and the tree needs no more.
    costs = np.r_[_ranks(-in_E.strength), len(in_E.strength) + _ranks(-in_A.strength)] + 1.0
    i, j, jump = (np.concatenate(pair) for pair in zip(in_E[:3], in_A[:3], strict=True))
    first = np.unique(i * n + j, return_index=True)[1]
    tree = csgraph.minimum_spanning_tree(as_graph(sp.csr_array((costs[first], (i[first], j[first])), shape=(n, n))))
    jumps = sp.csr_array((jump[first], (i[first], j[first])), shape=(n, n))
    part = csgraph.connected_components(tree, directed=False)[1]
    logarithms = _summed_along(tree, jumps - jumps.T, part)
    logarithms -= (np.bincount(part, logarithms) / np.bincount(part))[part]

    is_given = bool(np.abs(logarithms).max() < _AGREEMENT)
    if is_given or np.abs(logarithms).max() > _WIDEST_UNITS:
        return Symmetry(units=np.ones(n), part=part, is_exact=is_given and _is_mirrored(deciding), is_given=True)
    units = np.exp(logarithms)
    mirrored = scaled(deciding, 1 / units, units)
    is_exact = _is_mirrored(mirrored)
    # Around a vortex the jumps do not add up to zero, and the couplings that close the tree's loops become huge.
    if not is_exact and abs(mirrored).sum() > magnitudes.sum():
        return Symmetry(units=np.ones(n), part=part, is_exact=False, is_given=True)
    return Symmetry(units=units, part=part, is_exact=is_exact, is_given=False)


class _Couplings(NamedTuple):
    """The pairs i < j for which both M_ij and M_ji are there."""

    i: np.ndarray
    j: np.ndarray
    jump: np.ndarray  # log t_j - log t_i, that makes the two equal
    strength: np.ndarray  # log |M_ij M_ji|, which no units change

    @classmethod
    def of(cls, M: sp.csr_array) -> "_Couplings":
        is_there = M != 0
        i, j = sp.triu(is_there.multiply(is_there.T), 1).nonzero()
        forth, back = (np.log(np.abs(_entries(M, *where))) for where in ((i, j), (j, i)))
        return cls(i=i.astype(np.int64), j=j.astype(np.int64), jump=(back - forth) / 2, strength=back + forth)


def _summed_along(tree: sp.csr_array, jumps: sp.csr_array, part: np.ndarray) -> np.ndarray:
    """For each state, the sum of the jumps on the way to it from the first state of its part."""
    roots = np.unique(part, return_index=True)[1]
    parent = csgraph.dijkstra(tree, False, roots, return_predecessors=True, unweighted=True, min_only=True)[1]
    parent[roots] = roots
    sums = _entries(jumps, parent, np.arange(len(part)))
    while (parent[parent] != parent).any():  # each round doubles the stretch that is summed
        sums = sums + sums[parent]
        parent = parent[parent]
    return sums


def _entries(M: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(M[rows, columns]).ravel() if len(rows) else np.empty(0)


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable"))


def _is_mirrored(M: sp.csr_array) -> bool:
    return is_symmetric(abs(M), _AGREEMENT)
