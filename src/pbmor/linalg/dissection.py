"""The symbolic analysis of a large sparse pattern: a nested dissection ordering, and the fronts that it leads to."""

import functools
import hashlib
import threading
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pbmor.linalg.arrays import Matrix
from pbmor.linalg.metis import has_metis, metis_order
from pbmor.linalg.minimum_degree import minimum_degree_order
from pbmor.progress.tasks import doing
from pbmor.threads import interruptible

_LEAF = 64  # a subtree of up to this many columns is one dense front: calls cost more than its zeros
# That a front may hold so that it can take in its parent.
_ZEROS_SHARE = 0.1
_FREE_ZEROS = 4000
_KEPT = 3


class Front(NamedTuple):
    own: slice  # the positions that it eliminates
    rows: np.ndarray  # those, and then the later positions that they are coupled to
    children: int  # how many fronts hand it an update: the latest ones that have not been taken up

    @property
    def width(self) -> int:
        return self.own.stop - self.own.start


class Layout(NamedTuple):
    """The fronts as flat arrays, for compiled code. Each array of starts ends with the total."""

    own_starts: np.ndarray
    row_starts: np.ndarray
    entry_starts: np.ndarray  # of panels with a front's rows, and a column for each of its own states
    rows: np.ndarray


class Dissection:
    def __init__(self, pattern: sp.csr_array) -> None:
        """The pattern is symmetric, and has no diagonal."""
        doing(f"ordering {pattern.shape[0]:,} states")
        self.pattern = pattern
        order = metis_order(pattern) if has_metis() else minimum_degree_order(pattern)
        parent, counts = _tree(pattern, order)
        place, sizes = _postorder(parent)
        back = np.argsort(place)
        self.order = order[back]  # the state at each position
        self._parent = np.where(parent >= 0, place[parent], -1)[back]
        self._starts = _front_starts(self._parent, counts[back], sizes[back])
        widths = np.diff(self._starts).astype(float)
        below = counts[back][self._starts[1:] - 1] - 1.0
        self.entries = float(widths @ (widths + below))  # of a Cholesky factor
        self.operations = float(widths @ ((widths + below) ** 2))
        self.workspace = float(3 * ((widths + below) ** 2).max())  # entries, at the largest front

    @functools.cached_property
    def fronts(self) -> list[Front]:
        position = np.argsort(self.order)
        pattern = self.pattern
        front_of = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))
        handed: dict[int, list[np.ndarray]] = {}
        fronts = []
        for number, (start, stop) in enumerate(pairwise(self._starts.tolist())):
            coupled = [pattern.indices[pattern.indptr[k] : pattern.indptr[k + 1]] for k in self.order[start:stop]]
            children = handed.pop(number, [])
            later = np.concatenate([position[np.concatenate(coupled)], *children])
            later = np.unique(later[later >= stop])
            if later.size:
                handed.setdefault(int(front_of[later[0]]), []).append(later)
            fronts.append(Front(own=slice(start, stop), rows=np.r_[start:stop, later], children=len(children)))
        return fronts

    @functools.cached_property
    def layout(self) -> Layout:
        heights = np.array([len(front.rows) for front in self.fronts])
        return Layout(
            own_starts=self._starts,
            row_starts=np.r_[0, np.cumsum(heights)],
            entry_starts=np.r_[0, np.cumsum(heights * np.diff(self._starts))],
            rows=np.concatenate([front.rows for front in self.fronts]),
        )


_known: dict[bytes, Dissection] = {}
_lock = threading.Lock()


def dissection_of(*matrices: Matrix) -> Dissection:
    """For any sum of these matrices. It is remembered by their pattern, and so survives copying and rescaling."""
    total = sum((sp.csr_array(M != 0) for M in matrices[1:]), sp.csr_array(matrices[0] != 0))
    pattern = sp.csr_array(total + total.T)
    pattern.setdiag(False)
    pattern.eliminate_zeros()
    pattern.sort_indices()
    key = hashlib.sha256(
        pattern.indptr.astype(np.int64).tobytes() + pattern.indices.astype(np.int32).tobytes()
    ).digest()
    with _lock:
        _known[key] = _known.pop(key) if key in _known else Dissection(pattern)
        if len(_known) > _KEPT:
            del _known[next(iter(_known))]
        return _known[key]


def _tree(pattern: sp.csr_array, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from pbmor.compile import call
    from pbmor.linalg.kernels.elimination import elimination_tree

    parent, counts, visited = np.empty((3, len(order)), np.int64)
    starts = pattern.indptr.astype(np.int64)
    columns = pattern.indices.astype(np.int32)
    interruptible(lambda: call(elimination_tree, starts, columns, order, np.argsort(order), parent, counts, visited))
    return parent, counts


def _postorder(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from pbmor.compile import call
    from pbmor.linalg.kernels.elimination import postorder

    sizes, end, place = np.empty((3, len(parent)), np.int64)
    call(postorder, parent, sizes, end, place)
    return place, sizes


def _front_starts(parent: np.ndarray, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Small subtrees become one front each. Then a front takes in its parent while that adds few zeros."""
    is_leaf_root = (sizes <= _LEAF) & ((parent < 0) | (sizes[parent] > _LEAF))
    starts: list[int] = []
    before = np.r_[0, np.cumsum(counts)].tolist()
    for j in np.flatnonzero(is_leaf_root | (sizes > _LEAF)).tolist():
        if is_leaf_root[j]:
            starts.append(j + 1 - int(sizes[j]))
            continue
        width = j + 1 - starts[-1]
        entries = width * (width - 1) // 2 + width * int(counts[j])
        zeros = entries - (before[j + 1] - before[starts[-1]])
        if zeros > _ZEROS_SHARE * entries + _FREE_ZEROS:
            starts.append(j)
    return np.array([*starts, len(parent)])
