"""The exact solution by matrix exponentials, if the inputs in N are constant on each piece.

The other inputs are polynomials, whose Taylor coefficients join the state. On a piece that state then obeys z' = M z
with a constant M. Squaring exp(tick M) again and again gives a ladder of propagators, and any duration is a sum of its
rungs and a short rest. So the cost hardly depends on how fast the model rings.
"""

import functools

import numpy as np
import scipy.linalg as la

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import dense, reciprocal
from pbmor.progress.tasks import doing
from pbmor.simulation.cases import DIVERGENCE, Cases, Response, Status
from pbmor.simulation.forcing import TERMS, Forcing
from pbmor.system.matrices import Matrices
from pbmor.system.system import System
from pbmor.threads import checkpoint

MAX_ORDER = 1000  # a ladder then takes up to 300 MB
_MOST_PIECES = 5000
_TAYLOR_TERMS = 18  # beyond the inputs' own, for a rest that is shorter than a tick, which is 1 / |A|
_ROUNDING = 1e-15  # of a result, per tick and per unit of E's condition number
_TIMES_AT_ONCE = 1024
_KEPT_LADDERS = 2  # enough for a square wave
# What `seconds` goes by. Only the ratios to the lanes' figures matter.
_TYPICAL_RUNGS = 14
_PRODUCTS_PER_SECOND = 1.5e10
_SECONDS_PER_CASE, _SECONDS_PER_PIECE = 5e-4, 3e-4
# From the powers of x, which runs from -1 to 1 on a piece, to those of (x + 1) / 2.
_FROM_THE_START = la.pascal(TERMS, "lower") * 2.0 ** np.arange(TERMS) * (-1.0) ** np.add.outer(*[np.arange(TERMS)] * 2)


def seconds(system: System, forcing: Forcing) -> float:
    """About what one case would take, from sizes alone. It is infinite if the method does not apply."""
    if len(forcing.powers) > _MOST_PIECES or (forcing.lengths[list(system.bilinear_inputs)] > 1).any():
        return np.inf
    if (order := system.order + forcing.lengths.sum()) > MAX_ORDER:
        return np.inf
    couplings = forcing.powers[:, list(system.bilinear_inputs), 0].tolist()
    ladders = sum(u not in couplings[max(0, k - _KEPT_LADDERS) : k] for k, u in enumerate(couplings))
    columns = ladders * order * 1.5 + len(forcing.times) / 2  # the first rung costs half as much as all others
    products = _TYPICAL_RUNGS * order**2 * columns
    return products / _PRODUCTS_PER_SECOND + _SECONDS_PER_CASE + _SECONDS_PER_PIECE * len(couplings)


def simulate(system: System, cases: Cases, tolerance: float) -> Response:
    """Declines a case if rounding could exceed the tolerance, and leaves any failure for others to name."""
    response = Response.blank(cases, system.outputs)
    response.status[:] = Status.DECLINED
    for row, (point, which) in enumerate(zip(cases.points, cases.which, strict=True)):
        forcing = cases.forcings[which]
        if seconds(system, forcing) < np.inf:
            doing(f"{row:,} of {cases.size:,} simulations done" if row else "simulating")
            with np.errstate(all="ignore"):
                if _fill_in(response.outputs[row], Matrices(system, point), forcing, tolerance):
                    response.status[row] = Status.OK
    return response


def _fill_in(outputs: np.ndarray, at: Matrices, forcing: Forcing, tolerance: float) -> bool:
    system, n, horizon = at.system, at.system.order, forcing.edges[-1]
    try:
        mass = at.factorize_mass()
        B, C = mass.solve(at.B), at.C
    except PbmorError:
        return False
    condition = _condition(dense(at.E))
    units = np.abs(B).sum(axis=0) * horizon  # of the inputs, in which B adds little to the norm of M
    B = B * reciprocal(units)

    @functools.lru_cache(_KEPT_LADDERS)
    def ladder_for(couplings: tuple[float, ...]) -> _Ladder:
        u = np.zeros(system.inputs)
        u[list(system.bilinear_inputs)] = couplings
        return _Ladder(mass.solve(dense(at.frozen(u))), B, forcing.lengths, horizon)

    # The coefficients of (time since the piece began / horizon)^k, shape (pieces, inputs, TERMS).
    series = forcing.powers @ _FROM_THE_START * (horizon / np.diff(forcing.edges))[:, None, None] ** np.arange(TERMS)
    series *= units[:, None]
    is_used = np.arange(TERMS) < forcing.lengths[:, None]
    x = np.zeros(n)
    firsts = np.searchsorted(forcing.times, forcing.edges, side="right")
    for piece, u in enumerate(forcing.powers[:, :, 0]):
        ladder = ladder_for(tuple(u[list(system.bilinear_inputs)]))
        if not _ROUNDING * (condition + horizon / ladder.tick) < tolerance:
            return False
        start, last = np.r_[x, series[piece, is_used]], firsts[piece + 1]
        for first in range(firsts[piece], last + 1, _TIMES_AT_ONCE):
            rows = slice(first, min(first + _TIMES_AT_ONCE, last))
            states = ladder.advanced(start, np.r_[forcing.times[rows], forcing.edges[piece + 1]] - forcing.edges[piece])
            outputs[rows], x = states[:-1, :n] @ C.T, states[-1, :n]
        if not np.linalg.norm(x) < DIVERGENCE:
            return False
    return bool(np.isfinite(outputs).all())


def _condition(E: np.ndarray) -> float:
    """With its rows made equally large."""
    E = E / np.abs(E).sum(axis=1, keepdims=True)
    return 1 / la.lapack.dgecon(la.lapack.dgetrf(E)[0], 1.0, norm="I")[0]


class _Ladder:
    def __init__(self, A: np.ndarray, B: np.ndarray, lengths: np.ndarray, horizon: float) -> None:
        """`lengths` is the number of coefficients of each input."""
        self.tick = 1 / np.maximum(np.abs(A).sum(axis=0).max(), 1 / horizon)
        self.terms = _TAYLOR_TERMS + lengths.max()
        powers = np.concatenate([np.arange(length) for length in lengths])
        M = la.block_diag(A, np.diag(powers[1:] / horizon, 1))
        M[: len(A), len(A) + np.flatnonzero(powers == 0)] = B
        self.M = self.tick * M
        self.rungs: list[np.ndarray] = []  # exp(2^k tick M)

    def advanced(self, start: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """The state after each of the durations, by rows."""
        whole, rest = np.divmod(durations / self.tick, 1)
        series = [start]
        for k in range(1, self.terms):
            series.append(self.M @ series[-1] / k)
        states = np.vander(rest, self.terms, increasing=True) @ series
        ticks = whole.astype(np.int64)
        for k in range(int(ticks.max()).bit_length()):
            checkpoint()
            if k == len(self.rungs):
                self.rungs.append(self.rungs[-1] @ self.rungs[-1] if k else la.expm(self.M))
            rows = np.flatnonzero(ticks & (1 << k))
            states[rows] = states[rows] @ self.rungs[k].T
        return states
