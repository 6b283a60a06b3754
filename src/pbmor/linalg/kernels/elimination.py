"""The elimination tree of a symmetric pattern, and the loops that fill dense fronts.

A matrix comes in compressed rows, in its own numbering. Its state order[k] is eliminated k-th, and `position` is the
inverse of `order`. Fronts are stored by columns, so the kernels see them transposed: front[column, row].
"""

import numpy as np

from pbmor.compile import kernel


@kernel
def elimination_tree(
    starts: np.ndarray,
    columns: np.ndarray,
    order: np.ndarray,
    position: np.ndarray,
    parent: np.ndarray,
    counts: np.ndarray,
    visited: np.ndarray,
) -> None:
    """Fill in each column's parent, or -1, and the number of entries in that column of the factor."""
    for i in range(len(order)):
        parent[i] = -1
        counts[i] = 1
        visited[i] = i
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            k = position[columns[entry]]
            while k < i and visited[k] != i:
                visited[k] = i
                counts[k] += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]


@kernel
def postorder(parent: np.ndarray, sizes: np.ndarray, end: np.ndarray, place: np.ndarray) -> None:
    """Fill in each subtree's size, and a place for each column in which every subtree is contiguous, its root last."""
    sizes[:] = 1
    for i in range(len(parent)):
        if parent[i] >= 0:
            sizes[parent[i]] += sizes[i]
    free = len(parent)
    for i in range(len(parent) - 1, -1, -1):
        if parent[i] < 0:
            place[i] = free - 1
            free -= sizes[i]
        else:
            place[i] = end[parent[i]] - 1
            end[parent[i]] -= sizes[i]
        end[i] = place[i]


@kernel
def place_entries(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    states: np.ndarray,
    scale: np.ndarray,
    local: np.ndarray,
    skip: int,
    block: np.ndarray,
) -> None:
    """Put the matrix's rows `states` into the block. `local` is each state's place in the front, or negative.

    The first `skip` places are left out.
    """
    for k, state in enumerate(states):
        for entry in range(starts[state], starts[state + 1]):
            place = local[columns[entry]] - skip
            if place >= 0:
                block[k, place] += values[entry] * scale[state] * scale[columns[entry]]


@kernel
def add_update(
    update: np.ndarray, places: np.ndarray, left: np.ndarray, top: np.ndarray, rest: np.ndarray, negligible: float
) -> None:
    """Add a child's update to the front [[left | top], [left | rest]]. Without a top, only lower triangles count.

    Dropping negligible entries keeps denormal numbers, which are slow, out of the products.
    """
    own = len(left)
    is_symmetric = top.shape[1] == 0
    for j, column in enumerate(places):
        for i in range(j if is_symmetric else 0, len(places)):
            value = update[j, i]
            row = places[i]
            if abs(value.real) + abs(value.imag) < negligible:
                continue
            if column < own:
                left[column, row] += value
            elif row < own:
                top[column - own, row] += value
            else:
                rest[column - own, row - own] += value
