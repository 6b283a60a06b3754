"""Tell a lifted system's kinds of states apart, such as a circuit's voltages and its auxiliary variables."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.forms.constraints.chains import newton_steps
from pbmor.linalg.arrays import absolute_row_sums, as_graph
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.system import System
from pbmor.system.terms.pairs import Pairs
from pbmor.system.transformations import transformed

_LEAST_SHARE = 0.05  # of the states. Fewer are a boundary of some larger group, and no kind of their own


def state_groups(system: System) -> list[np.ndarray]:
    """The states of each kind, for a system in which equation i is that of state i. Relaxed constraints come first.

    Two states are of one kind if the same terms of A and H move them, and the same terms of H multiply them.
    With pointwise laws, it goes by `_fields` instead.
    """
    features = [np.diff(sp.csr_array(term.matrix != 0).indptr) > 0 for term in system.A.terms]
    for term in system.H.terms:
        pairs = Pairs.of(term.matrix)
        features.append(np.diff(pairs.weights.indptr) > 0)
        features.append(np.isin(np.arange(system.order), np.r_[pairs.first, pairs.second]))
    features = list(_fields(system)) if system.pointwise else features
    own = system.order - system.relaxed_states
    parts = [np.arange(own, system.order), np.arange(own)]
    if newton_steps(system, own) > 1:  # mixing the states of a chain of laws would close it to a loop
        parts[:1] = parts[0][:, None]
    by_state = np.array(features).T
    return [part[group] for part in filter(len, parts) for group in _alike(by_state[part])]


def _fields(system: System) -> np.ndarray:
    """Return a row of booleans for each field, such as a temperature or a concentration.

    States are of one field if one argument of a law reads them, or if they exchange with each other as by diffusion.
    """
    at = Matrices(system, system.parameters.generic_point())
    n = system.order
    A = sp.csr_array(at.A)
    is_read = sp.csr_array(np.array([absolute_row_sums(Q.T) > 0 for law in system.pointwise for Q in law.of.values()]))
    links = (A.multiply(A.T) > 0) + (sp.csr_array(at.E) != 0)
    graph = sp.block_array([[links, is_read.T], [is_read, None]], format="csr")
    field = connected_components(as_graph(graph), directed=False)[1][:n]
    return np.equal.outer(np.r_[-1, np.flatnonzero(np.bincount(field) >= _LEAST_SHARE * n)], field)


def _alike(features: np.ndarray) -> list[np.ndarray]:
    """Groups of rows. A rare kind joins the most similar of the common ones."""
    kinds, kind, counts = np.unique(features, axis=0, return_inverse=True, return_counts=True)
    large = np.flatnonzero(counts >= min(_LEAST_SHARE * len(features), counts.max()))
    nearest = (kinds[:, None] != kinds[large]).sum(axis=2).argmin(axis=1)
    return sorted((np.flatnonzero(nearest[kind] == k) for k in range(len(large))), key=lambda rows: rows[0])


def without_lifted_states(system: System) -> System:
    """The linear part, less the states that only H and N move. Their poles at zero are never excited in it."""
    terms = (*system.A.terms, *system.B.terms)
    is_moved = sum((absolute_row_sums(term.matrix) for term in terms), np.zeros(system.order)) > 0
    is_coupled = any(absolute_row_sums(term.matrix, 1.0 * is_moved)[~is_moved].any() for term in system.E.terms)
    if is_moved.all() or not is_moved.any() or is_coupled or system.B.loads:
        return system
    chosen = sp.eye_array(system.order, format="csr")[is_moved]
    return transformed(system.replaced(H=None, N=None), chosen, sp.csr_array(chosen.T))
