"""How fast each state moves on its own, in a way that does not depend on the units of states or equations."""

import math

import numpy as np
import scipy.sparse as sp

from pbmor.system.evaluation.matrices import Matrices

STIFF = 1e8  # a spread of rates beyond which the slow ones lose half of their digits beside the fast
_GAP = 1e5  # no pole is expected in the middle of so wide a gap between the states' rates


def mass_roots(at: Matrices) -> np.ndarray:
    """sqrt|E_ii|, or 1 where that is zero. Weighted by these, slow and fast states count alike."""
    diagonal = np.abs(at.E.diagonal())
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def state_rates(at: Matrices, u: np.ndarray | None = None, *, with_own: bool = True) -> np.ndarray:
    """sum_j sqrt|A_ij A_ji| for a unit diagonal of E: a state's own decay, and its exchange with each other state."""
    unit = 1 / mass_roots(at)
    roots = sp.csr_array(abs(at.frozen(u))).sqrt()
    if not with_own:
        roots -= sp.diags_array(roots.diagonal())
    return unit * (roots.multiply(roots.T) @ unit)


def bulk_rate(at: Matrices) -> float:
    """The fastest rate, without those beyond a wide gap: a penalty's, say, which acts at once."""
    rates = np.unique(state_rates(at))
    rates = rates[rates > 0]
    if not rates.size:
        return at.fastest_rate
    below_gap = rates[:-1][rates[1:] > _GAP * rates[:-1]]
    return min(at.fastest_rate, 10 * float(below_gap[0] if below_gap.size else rates[-1]))


def rate_ladder(slowest: float, rates: np.ndarray, step: float) -> np.ndarray:
    """From the slowest pole to the fastest state, by factors of at most `step`, and without the empty gaps."""
    marks = np.unique(np.r_[slowest, rates[rates > slowest]])
    count = math.ceil(math.log(marks[-1] / slowest) / math.log(step)) + 1
    ladder = np.geomspace(slowest, marks[-1], count)
    # Many states of one rate have poles far below it, but hardly any above.
    above = marks[np.minimum(np.searchsorted(marks, ladder), len(marks) - 1)]
    below = marks[np.maximum(np.searchsorted(marks, ladder, side="right") - 1, 0)]
    return ladder[(ladder * _GAP >= above) | (ladder <= step * below)]
