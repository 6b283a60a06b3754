"""Whether a system's linear part is stable: yes, no, or not known.

Stable means that no pole lies right of the imaginary axis. Poles on it, as of an insulated body, are allowed.
"""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.forms.prepare import Purpose, prepare
from pbmor.linalg.arrays import ROUNDING, absolute_row_sums, is_symmetric
from pbmor.linalg.definite import is_definite, is_diagonally_dominant, is_dissipative
from pbmor.spectrum.energy import is_passive
from pbmor.spectrum.pole_search import PoleSearch
from pbmor.spectrum.poles import DENSE_LIMIT, all_poles, rightmost
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import described, resting_input
from pbmor.system.linear_part import linear_part
from pbmor.system.parameters import Point
from pbmor.system.system import System

_CHUNK = 100  # small blocks are joined up to about this order, to save calls


class Verdict(StrEnum):
    """From best to worst."""

    STABLE = "stable"
    UNKNOWN = "unknown"
    UNSTABLE = "unstable"


class Stability(NamedTuple):
    verdict: Verdict
    pole: complex  # the rightmost that was found; NaN if none was, or if a proof needed none
    proof: str = ""

    @property
    def rank(self) -> tuple[int, float]:
        """The worse, the higher."""
        return list(Verdict).index(self.verdict), np.inf if np.isnan(self.pole) else self.pole.real

    def describe(self) -> str:
        if self.verdict is Verdict.UNKNOWN:
            return "unknown: no unstable pole was found, but there are too many near the imaginary axis to be sure"
        if self.proof:
            return f"stable: {self.proof}"
        how = "stable, but not asymptotically" if self.pole.real == 0 else self.verdict
        return f"{how}: the rightmost pole is {self.pole:.4g}"


def stability(at: Matrices, u: np.ndarray | None = None) -> Stability:
    """Of (A + sum_j u_j N_j, E), for a system that is prepared for its poles."""
    if at.system.order <= DENSE_LIMIT:
        return _from_poles(all_poles(at, u))
    if u is None and at.system.expanded_from is not None:
        linear = stability(_for_poles(at.system.expanded_from.linear, at.point))
        return linear._replace(pole=2 * linear.pole) if linear.verdict is Verdict.UNSTABLE else linear
    E = sp.csr_array(at.E)
    A = sp.csr_array(at.frozen(u))
    proof = _proof(E, A)
    if proof:
        return Stability(Verdict.STABLE, pole=complex(np.nan), proof=proof)
    count, block = connected_components((abs(E) + abs(A)) != 0, connection="strong")
    if count > 1:
        return max(_by_blocks(E, A, block), key=lambda found: found.rank)

    search = PoleSearch(at, u)
    search.along_real_axis()
    if search.covers_right_half_plane() or search.found_unstable:
        return _from_poles(search.poles)
    return Stability(Verdict.UNKNOWN, rightmost(search.poles))


def stability_of(system: System, point: Point, u: np.ndarray | None = None) -> Stability:
    """For a system in any units, and with any constraints of index 1. Without u, the inputs rest."""
    u = resting_input(system, point) if u is None else u
    system = linear_part(system, point)
    if system.is_second_order and is_passive(Matrices(system, point), u):
        return Stability(
            Verdict.STABLE,
            pole=complex(np.nan),
            proof="M, D and K are positive semidefinite, so its energy cannot grow",
        )
    return stability(_for_poles(system, point), u)


def instability(at: Matrices) -> str | None:
    """A sentence for the user if the model is found to be unstable here, with resting inputs. None claims nothing."""
    if at.system.pointwise:  # its start is no steady state, so the poles there prove nothing
        return None
    system = prepare(at.system, Purpose.ANALYSIS).system
    found = stability_of(system, at.point)
    place = described(system, at.point, resting_input(system))
    return f"unstable ({place}): it has a pole at {found.pole:.4g}" if found.verdict is Verdict.UNSTABLE else None


def _for_poles(system: System, point: Point) -> Matrices:
    return Matrices(prepare(system, Purpose.POLES).system, point)


def _from_poles(poles: np.ndarray) -> Stability:
    pole = rightmost(poles)
    if np.isnan(pole):
        return Stability(Verdict.UNKNOWN, pole)
    return Stability(Verdict.UNSTABLE if pole.real > 0 else Verdict.STABLE, pole)


def _proof(E: sp.csr_array, A: sp.csr_array) -> str:
    # With this slack a pole at zero passes, and so does a skew part that is skew only within rounding.
    slack = ROUNDING * absolute_row_sums(abs(A).minimum(abs(A).T)) + 1e-300
    if is_symmetric(E) and is_dissipative(A, 2 * slack) and is_definite((E + E.T) / 2):
        return "E is positive definite and A is dissipative"
    is_lumped = (E.diagonal() > 0).all() and E.count_nonzero() == E.shape[0]
    if is_lumped and is_diagonally_dominant(sp.diags_array(100 * ROUNDING * np.abs(A.diagonal())) - A):
        return "E is diagonal and A is dominated by its negative diagonal"
    return ""


def _by_blocks(E: sp.csr_array, A: sp.csr_array, block: np.ndarray) -> Iterator[Stability]:
    """The pencil is block triangular, so its poles are those of its diagonal blocks."""
    sizes = np.bincount(block)
    alone = sizes[block] == 1
    if alone.any():
        yield _from_poles((A.diagonal()[alone] / E.diagonal()[alone]).astype(complex))
    is_small = (sizes > 1) & (sizes <= _CHUNK)
    group = np.where(is_small, -1 - np.cumsum(sizes * is_small) // _CHUNK, np.arange(len(sizes)))[block]
    for label in np.unique(group[~alone]):
        states = np.flatnonzero(group == label)
        ones = np.ones(len(states))
        yield stability(Matrices.at_centre(System.of(E=E[states][:, states], A=A[states][:, states], B=ones, C=ones)))
