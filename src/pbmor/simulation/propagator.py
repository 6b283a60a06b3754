"""The exact solution by matrix exponentials, if the inputs in N are constant on each piece.

The other inputs are polynomials, whose Taylor coefficients join the state. On a piece that state then obeys z' = M z
with a constant M. Squaring exp(tick M) again and again gives a ladder of propagators, and any duration is a sum of its
rungs and a short rest. So the cost hardly depends on how fast the model rings.
"""

import functools
import math

import numpy as np
import scipy.linalg as la

from pbmor.errors import PbmorError
from pbmor.linalg.arrays import dense, reciprocal
from pbmor.linalg.interface import Solver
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
_OTHER_TICK, _SAFETY = 0.7, 4  # for the second run: its share of the tick, and a factor on the difference
_PADE = [math.comb(9, k) / math.perm(18, k) for k in range(10)]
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
    """Declines a case if rounding exceeds the tolerance, and leaves any failure for others to name."""
    response = Response.blank(cases, system.outputs)
    response.status[:] = Status.DECLINED
    for row, (point, which) in enumerate(zip(cases.points, cases.which, strict=True)):
        forcing = cases.forcings[which]
        if seconds(system, forcing) < np.inf:
            doing(f"{row:,} of {cases.size:,} simulations done" if row else "simulating")
            with np.errstate(all="ignore"):
                if (outputs := _checked_outputs(Matrices(system, point), forcing, tolerance)) is not None:
                    response.outputs[row], response.status[row] = outputs, Status.OK
    return response


def _checked_outputs(at: Matrices, forcing: Forcing, tolerance: float) -> np.ndarray | None:
    """Where the bound on rounding exceeds the tolerance, a second run with other roundings measures it.

    The bound is far too high for a stiff model in modal coordinates, which would take other integrators very long.
    """
    try:
        mass = at.factorize_mass()
    except PbmorError:
        return None
    if not _ROUNDING * _condition(dense(at.E)) < tolerance or (first := _outputs(at, mass, forcing, 1.0)) is None:
        return None
    outputs, ticks = first
    if _ROUNDING * ticks < tolerance:
        return outputs
    if (second := _outputs(at, mass, forcing, _OTHER_TICK)) is None:
        return None
    gaps, sizes = np.linalg.norm([second[0] - outputs, outputs], axis=1)
    return outputs if (_SAFETY * gaps <= tolerance * sizes).all() else None


def _outputs(at: Matrices, mass: Solver, forcing: Forcing, tick_share: float) -> tuple[np.ndarray, float] | None:
    """Return the outputs, and how many of the shortest ticks the horizon has. It is None if the run fails."""
    system, n, horizon = at.system, at.system.order, forcing.edges[-1]
    B, C = mass.solve(at.B), at.C
    units = np.abs(B).sum(axis=0) * horizon  # of the inputs, in which B adds little to the norm of M
    B = B * reciprocal(units)

    @functools.lru_cache(_KEPT_LADDERS)
    def ladder_for(couplings: tuple[float, ...]) -> _Ladder:
        u = np.zeros(system.inputs)
        u[list(system.bilinear_inputs)] = couplings
        A = mass.solve(tick_share * dense(at.frozen(u))) / tick_share
        return _Ladder(A, B, forcing.lengths, horizon, tick_share)

    # The coefficients of (time since the piece began / horizon)^k, shape (pieces, inputs, TERMS).
    series = forcing.powers @ _FROM_THE_START * (horizon / np.diff(forcing.edges))[:, None, None] ** np.arange(TERMS)
    series *= units[:, None]
    is_used = np.arange(TERMS) < forcing.lengths[:, None]
    x, outputs, ticks = np.zeros(n), np.zeros((len(forcing.times), system.outputs)), 0.0
    firsts = np.searchsorted(forcing.times, forcing.edges, side="right")
    for piece, u in enumerate(forcing.powers[:, :, 0]):
        ladder = ladder_for(tuple(u[list(system.bilinear_inputs)]))
        if not _ROUNDING * (ticks := np.maximum(ticks, horizon / ladder.tick)) < 1:
            return None
        start, last = np.r_[x, series[piece, is_used]], firsts[piece + 1]
        for first in range(firsts[piece], last + 1, _TIMES_AT_ONCE):
            rows = slice(first, min(first + _TIMES_AT_ONCE, last))
            states = ladder.advanced(start, np.r_[forcing.times[rows], forcing.edges[piece + 1]] - forcing.edges[piece])
            outputs[rows], x = states[:-1, :n] @ C.T, states[-1, :n]
        if not np.linalg.norm(x) < DIVERGENCE:
            return None
    return (outputs, ticks) if np.isfinite(outputs).all() else None


def _condition(E: np.ndarray) -> float:
    """With its rows made equally large."""
    E = E / np.abs(E).sum(axis=1, keepdims=True)
    return 1 / la.lapack.dgecon(la.lapack.dgetrf(E)[0], 1.0, norm="I")[0]


class _Ladder:
    def __init__(self, A: np.ndarray, B: np.ndarray, lengths: np.ndarray, horizon: float, tick_share: float) -> None:
        """`lengths` is the number of coefficients of each input."""
        self.tick = tick_share / np.maximum(np.abs(A).sum(axis=0).max(), lengths.max() / horizon)
        self.terms = _TAYLOR_TERMS + lengths.max()
        powers = np.concatenate([np.arange(length) for length in lengths])
        M = la.block_diag(A, np.diag(powers[1:] / horizon, 1))
        M[: len(A), len(A) + np.flatnonzero(powers == 0)] = B
        self.M = self.tick * M
        self.rungs: list[np.ndarray] = []  # exp(2^k tick M) - I, since adding I would round the slow modes away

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
                self.rungs.append(self.rungs[-1] @ self.rungs[-1] + 2 * self.rungs[-1] if k else _expm1(self.M))
            rows = np.flatnonzero(ticks & (1 << k))
            states[rows] += states[rows] @ self.rungs[k].T
        return states


def _expm1(M: np.ndarray) -> np.ndarray:
    """Return exp(M) - I for a norm of up to 2, by the Pade approximant of degree 9.

    See N. J. Higham, SIAM J. Matrix Anal. Appl. 26 (2005).
    """
    squares = [np.eye(len(M)), M @ M]
    for _ in range(3):
        squares.append(squares[-1] @ squares[1])
    even, odd = (np.tensordot(_PADE[first::2], squares, 1) for first in (0, 1))
    odd = M @ odd
    return np.linalg.solve(even - odd, 2 * odd)
