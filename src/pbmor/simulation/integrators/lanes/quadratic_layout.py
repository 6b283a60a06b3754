"""Lay the quadratic term out for the lane kernels."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from pbmor.simulation.kernels.quadratic import Quadratic
from pbmor.system.terms.pairs import Pairs

Slots = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from rows and columns to places in the factors


def quadratic_layout(terms: Sequence[Pairs], size: int, slots: Slots, *, is_dense: bool) -> Quadratic:
    """The terms' rows and states are in the kernel's order. `size` counts its padding too."""
    counts = [len(term.first) for term in terms]
    first = np.concatenate([np.empty(0, int), *(term.first for term in terms)])
    second = np.concatenate([np.empty(0, int), *(term.second for term in terms)])
    weights = sp.csr_array(sp.hstack([term.weights for term in terms])) if terms else sp.csr_array((size, 0))
    weights.resize((size, len(first)))

    # An entry w x_j x_k of row i adds w x_k to J[i, j], and w x_j to J[i, k].
    entries = sp.coo_array(weights)
    j = first[entries.col]
    k = second[entries.col]
    offset = size * np.repeat(np.arange(len(terms)), counts)[entries.col]
    used, row = np.unique(slots(np.tile(entries.row, 2), np.r_[j, k]), return_inverse=True)
    columns = np.r_[offset + k, offset + j]
    jacobian = sp.csr_array((np.tile(entries.data, 2), (row, columns)), shape=(len(used), size * len(terms)))

    blocks = np.unique(entries.row // 4) if is_dense else np.empty(0, int)
    block_values = weights[(4 * blocks[:, None] + np.arange(4)).ravel()].toarray().reshape(len(blocks), 4, len(first))
    compressed = weights[:0] if is_dense or not terms else weights
    return Quadratic(
        first=first.astype(np.uint32),
        second=second.astype(np.uint32),
        term_starts=np.cumsum([0, *counts]).astype(np.uint64),
        block_rows=4 * blocks.astype(np.uint64),
        block_values=block_values.transpose(0, 2, 1).flatten(),
        starts=compressed.indptr.astype(np.uint64),
        columns=compressed.indices.astype(np.uint32),
        values=compressed.data.astype(float),
        jacobian_slots=used.astype(np.uint32),
        jacobian_starts=jacobian.indptr.astype(np.uint64),
        jacobian_columns=jacobian.indices.astype(np.uint32),
        jacobian_values=jacobian.data.astype(float),
    )
