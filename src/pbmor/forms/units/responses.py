"""How strongly the inputs reach each state, and how strongly the outputs see each equation."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import norm

from pbmor.errors import SingularError
from pbmor.linalg.arrays import reciprocal
from pbmor.linalg.equilibration import evening_weights
from pbmor.system.evaluation.matrices import Matrices

SHIFT_STEP = 1e3  # sizes are needed only to within a factor of ten or so
_IDLE = 1e-6  # a state that is only reached, or only seen, gets this share of the largest product of the two
_OFF_CENTRE = 1.37  # keeps the shifts off any pole that they were taken from


class ResponseSizes(NamedTuple):
    """About the square roots of the Gramians' diagonals."""

    reached: np.ndarray
    seen: np.ndarray

    def loss(self, units: np.ndarray) -> float:
        """By how much going by the size of vectors overrates what matters, in these units. At best it is 1."""
        matters = self.reached @ self.seen
        with np.errstate(all="ignore"):
            return (
                float(
                    norm(self.reached / units, check_finite=False)
                    * norm(self.seen * units, check_finite=False)
                    / matters
                )
                if matters
                else 1.0
            )

    def balancing_units(self, group: np.ndarray) -> np.ndarray:
        """One unit for each group of states, in which the group is reached as strongly as it is seen."""
        reached, seen = (_norm_by_group(sizes, group) for sizes in self)
        idle = _IDLE * (reached * seen).max() or 1.0
        counted_reached = np.where(reached > 0, reached, idle / np.where(seen > 0, seen, np.sqrt(idle)))
        counted_seen = np.where(seen > 0, seen, idle / np.where(reached > 0, reached, np.sqrt(idle)))
        return (np.sqrt(counted_reached) / np.sqrt(counted_seen))[group]


def response_sizes(at: Matrices, shifts: np.ndarray, rates: np.ndarray) -> ResponseSizes:
    """For a system whose E has a unit diagonal. Every input and output counts alike, whatever its unit."""
    B = np.column_stack([at.B, at.f + at.A @ at.x0]) if at.system.has_offsets else at.B
    X = np.zeros(B.shape)
    Y = np.zeros(at.C.T.shape)
    solver = None
    for s in _OFF_CENTRE * shifts[::-1]:
        try:
            solver = at.factorize(s)
        except SingularError:
            continue
        neighbours = sp.csr_array(abs(s * at.E - at.A))
        neighbours -= sp.diags_array(neighbours.diagonal())
        X += np.sqrt(s) * _filled_in(np.abs(solver.solve(B)), neighbours, s + rates)
        Y += np.sqrt(s) * _filled_in(np.abs(solver.solve(at.C.T, transposed=True)), neighbours.T, s + rates)
    by_input, by_output = evening_weights(Y.T @ X)
    reached = X @ by_input
    seen = Y @ by_output
    for j in at.system.bilinear_inputs:
        if solver is None:
            break
        # The input is taken just so large that what it couples in, on the slowest time scale, rivals the rest.
        N = abs(at.N[j])
        more_reached = np.abs(solver.solve(N @ reached))
        more_seen = np.abs(solver.solve(N.T @ seen, transposed=True))
        rival = more_reached @ seen + reached @ more_seen
        if rival:
            u = (reached @ seen or rival) / rival
            reached = reached + u * more_reached
            seen = seen + u * more_seen
    return ResponseSizes(reached=reached, seen=seen)


def _filled_in(X: np.ndarray, neighbours: sp.csr_array, own: np.ndarray) -> np.ndarray:
    """A response may cancel at one state by chance. It counts there as at least what its neighbours bring."""
    return np.maximum(X, (neighbours @ X) / own[:, None])


def _norm_by_group(sizes: np.ndarray, group: np.ndarray) -> np.ndarray:
    largest = np.zeros(group.max() + 1)
    np.maximum.at(largest, group, sizes)
    return largest * np.sqrt(np.bincount(group, (sizes * reciprocal(largest)[group]) ** 2))
