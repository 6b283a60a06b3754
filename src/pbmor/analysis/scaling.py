"""Even out states whose units differ by orders of magnitude, such as the positions and velocities of a stiff spring.

Gramians and bases are truncated by size, which would drop small states that matter.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.system.matrices import Matrices
from pbmor.system.system import System, rescaled

_HARMLESS_SPREAD = 300


def state_scales(at: Matrices) -> np.ndarray | None:
    """Powers of two d, for which x / d is even. None if x is even enough; a symmetric, connected model always is."""
    if at.system.expanded_from is not None:
        return None
    A, d = abs(sp.csr_array(at.A)), np.ones(at.system.order)
    for _ in range(100):  # Osborne's balancing of row and column sums, damped so that all states can move at once
        rows, columns = (A @ d) / d, (A.T @ (1 / d)) * d
        ratio = _ratio(rows, columns)
        if not (uneven := np.abs(np.log2(ratio)) > 1).any():  # a triangular A could be squeezed for ever
            break
        d[uneven] *= ratio[uneven] ** 0.25
    # A cannot tell the scale of one uncoupled part against another, but B and C can.
    _, part = connected_components(sum((abs(sp.csr_array(M)) for M in (at.E, *at.N)), A) != 0, directed=False)
    driven, seen = (np.bincount(part, np.abs(M).sum(axis=1)) for M in (at.B / d[:, None], at.C.T * d[:, None]))
    d *= np.sqrt(_ratio(driven, seen))[part]
    return 2 ** np.round(np.log2(d)) if d.max() > _HARMLESS_SPREAD * d.min() else None


def in_units(system: System, d: np.ndarray) -> System:
    """The same system in the state x / d."""
    return rescaled(system, left=sp.diags_array(1 / d, format="csr"), right=sp.diags_array(d, format="csr"))


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.ones_like(a), where=(a > 0) & (b > 0))
