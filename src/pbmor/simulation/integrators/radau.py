"""The general integrator: three-stage Radau IIA (order 5) for any size, with pivoted factorisations that it reuses.

Steps are a piece of the input divided by a power of two, so the same few step sizes recur. A factorisation is
renewed only when the input has moved so far that the simplified Newton iteration slows down.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from pbmor.errors import SingularError
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.window import Window
from pbmor.linalg.interface import Solver
from pbmor.progress.tasks import doing
from pbmor.simulation.guards.guard import has_jumping_laws, needs_first_size
from pbmor.simulation.guards.pace import Pace
from pbmor.simulation.guards.values import GuardedLaw
from pbmor.simulation.problem import Problem
from pbmor.simulation.runs import (
    DIVERGENCE,
    FLOOR,
    POLE,
    RESOLUTION,
    SWING,
    TRUSTED_ERROR,
    Response,
    Runs,
    Status,
    longest_step,
    refine,
)
from pbmor.system.parameters import Point
from pbmor.threads import checkpoint

_MAX_STEPS_PER_PIECE = 100_000
_KEPT_STATES = 200_000  # factorisations kept, times the order
_FIRST_LOOSENESS = 3  # the estimate is of order 3, like the dense output, and so is far above the error of the steps
_SHORTEST_SHARE = 1e-100
# A step that is undefined at this share of the shortest time scale, and within the tolerance, ends the run.
_FUTILE = 1e-4
_STIFF = 1e3
_GOLDEN = (5**0.5 - 1) / 2
_SAFETY = 0.85  # aim below the tolerance, since a rejected step is wasted
# From one step size to the next.
_LEAST_FACTOR = 0.1
_GREATEST_FACTOR = 8.0
RATIO_THAT_HALVES = 20.0  # stands in for the error where Newton's iteration fails
_NEWTON_STEPS = 12
_NEWTON_SHARE = 0.01  # of the tolerance, left to Newton's iteration
_SLOWEST_CONTRACTION = 0.3  # beyond it a new factorisation is cheaper than more iterations

NODES = np.array([0.4 - math.sqrt(0.06), 0.4 + math.sqrt(0.06), 1.0])
_POWERS = np.arange(1, 4)
_TO_POLYNOMIAL = np.linalg.inv(NODES[:, None] ** _POWERS)  # stage increments -> coefficients of s, s^2, s^3
DIFFERENTIATE = (_POWERS * NODES[:, None] ** (_POWERS - 1)) @ _TO_POLYNOMIAL  # the inverse of the Butcher matrix
_rates, _modes = np.linalg.eig(DIFFERENTIATE)
_real = np.abs(_rates.imag).argmin()
_complex = _rates.imag.argmax()
REAL_RATE = _rates[_real].real
_COMPLEX_RATE = _rates[_complex]
_FROM_MODES = _modes[:, [_real, _complex]] * [1, 2]
_TO_MODES = np.linalg.inv(_modes)[[_real, _complex]]


def simulate(
    problem_at: Callable[[Point], Problem],
    runs: Runs,
    tolerance: float,
    stepper_type: type["Stepper"] | None = None,
    label: str = "",
) -> Response:
    """`label` names the sample in progress messages, if the runs are only a part of the batch."""
    peaks = np.zeros(runs.size)

    def integrate(rows: np.ndarray, local_tolerance: float, level: int) -> Response:
        outputs = []
        status = []
        for row in rows:
            forcing = runs.forcings[runs.which[row]]
            problem = problem_at(runs.points[row])
            stepper = (stepper_type or Stepper)(problem, forcing.horizon, local_tolerance, float(peaks[row]), level)
            own_outputs, own_status = stepper.run(forcing, label or f"sample {row + 1} of {runs.size}")
            outputs.append(own_outputs)
            status.append(own_status)
            peaks[row] = stepper.peak
        return Response(outputs=np.array(outputs), status=np.array(status, dtype=np.int64))

    return refine(integrate, runs, tolerance, _FIRST_LOOSENESS * tolerance)


class _Solvers(NamedTuple):
    """For the two eigenvalues of the Butcher matrix, at one step size."""

    real: Solver
    complex: Solver


class Stepper:
    """One pass over one run. It keeps its state, its step and its factorisations from one window to the next."""

    floor = FLOOR

    def __init__(self, problem: Problem, horizon: float, tolerance: float, earlier_peak: float, level: int) -> None:
        """The level counts the passes before this one."""
        self.problem = problem
        self.tolerance = tolerance
        self.level = level
        self.longest = longest_step(level) * horizon
        self.wanted = min(self.longest, 1 / problem.fastest_rate) if level else self.longest
        self.futile = _FUTILE * min(horizon / _STIFF, 1 / problem.fastest_rate)
        # The largest state norm so far, which errors are relative to.
        self.peak = max(self.floor * earlier_peak, problem.rounding / tolerance)
        self.x = problem.start
        self.is_settling = False
        self.has_moved = False  # by more than rounding, on which no two passes would agree
        self.t = 0.0
        self.u = np.empty(0)  # the inputs at that time
        self.undefined: tuple[np.ndarray, np.ndarray] | None = None  # states and inputs, if the last try met a NaN
        self.solvers: dict[float, _Solvers] = {}
        self.most_steps = _MAX_STEPS_PER_PIECE
        self.laws = [guard.law for guard in problem.guards]
        self.has_jumps = has_jumping_laws(self.laws)
        self.needs_first_size = needs_first_size(self.laws)
        # Each pass cuts the pieces at another share. Else two could cross a jump in the very same step, and agree.
        self.cut = level * _GOLDEN % 1 if self.has_jumps else 0.0
        self.tries = 0
        self.rough: GuardedLaw | None = None  # the law that has hidden most in the latest try, if any was rough
        self.jump_rate = 0.0  # the latest that was missed, if the laws have jumps
        self.chatters = False
        for guard in problem.guards:
            guard.restart()

    def run(self, forcing: Forcing, label: str) -> tuple[np.ndarray, int]:
        """Return the outputs, of shape (times, outputs), and the status."""
        outputs = np.zeros((len(forcing.times), self.problem.outputs))
        for window in forcing.windows():
            status = self.advance(window, outputs[window.rows], label)
            if status != Status.OK:
                break
        return outputs if self.has_moved else 0 * outputs, status

    @np.errstate(all="ignore")
    def advance(self, window: Window, outputs: np.ndarray, label: str) -> int:
        """Go through the window, and write the outputs at its times."""
        for piece, (start, stop) in enumerate(itertools.pairwise(window.edges)):
            cuts = [start + self.cut * (stop - start)] if self.cut and stop - start > window.settling_time else []
            for first, last in itertools.pairwise([start, *cuts, stop]):
                status = self._traverse(window, piece, first, last, outputs, label)
                if status != Status.OK:
                    return status
        return Status.OK

    def _traverse(self, window: Window, piece: int, start: float, stop: float, outputs: np.ndarray, label: str) -> int:
        """Go from the start to the stop, which lie within that piece."""
        width = stop - start
        written = int(np.searchsorted(window.times, start, side="right")) if start > window.edges[0] else 0
        done = 0.0  # a share of the width, which is exact in binary
        pace = Pace(self.laws)
        for _ in range(self.most_steps):
            share = _aligned_share(min(self.wanted, self.longest) / width, done)
            checkpoint()
            self.chatters = self.rough is not None and pace.is_hopeless(done)
            if done + share == done or share < _SHORTEST_SHARE or self.chatters:
                break
            self.t = t = start + done * width
            h = share * width
            # A state without mass jumps with its law, however short the step is.
            is_at_a_jump = self.has_jumps and window.settling_time > 0 and h <= RESOLUTION * t
            self.is_settling = width <= window.settling_time or is_at_a_jump
            u = window.at(piece, t + h * np.r_[0, NODES])
            self.u = u[0]
            self.tries += 1
            Z, ratio = self.try_step(u, h)
            factor = min(max(_SAFETY * (ratio + 1e-16) ** -0.25, _LEAST_FACTOR), _GREATEST_FACTOR)
            if h < self.futile and self._is_at_a_domains_edge():
                return Status.DIVERGED
            if ratio > 1:
                self.wanted = h * factor
                continue
            # A step never shrinks after a success, as that would cost a factorisation. One that was cut short
            # says nothing against the longer one.
            self.wanted = max(h * max(factor, 1.001), self.wanted if factor == _GREATEST_FACTOR else 0)
            done += share
            due = int(np.searchsorted(window.times, stop if done == 1 else t + h, side="right"))
            outputs[written:due] = self._outputs_within(Z, (window.times[written:due] - t) / h)
            written = due
            if norm(Z[-1]) > SWING * self.tolerance * self.peak:
                pace.restart(done)
            self._accept(Z)
            size = norm(self.x)
            self.has_moved |= not size < self.problem.rounding
            doing(f"{label}, pass {self.level + 1}, at t = {t + h:.3g}")
            if not size < DIVERGENCE:
                return Status.DIVERGED
            if done == 1:
                return Status.OK
        return Status.STALLED

    def _is_at_a_domains_edge(self) -> bool:
        """Return whether the last try met a NaN so near the present state that no shorter step would avoid it."""
        if not self.undefined:
            return False
        return bool(norm(self.undefined[0] - self.x) <= self.tolerance * max(self.peak, float(norm(self.x))))

    def _accept(self, Z: np.ndarray) -> None:
        self.x = self.x + Z[-1]
        for guard in self.problem.guards:
            guard.accept()
        # With the slopes of a stiff stretch that lies behind, Newton's iteration would seem to converge at once.
        if self.rough or any(guard.slides for guard in self.problem.guards):
            self.solvers.clear()

    def _outputs_within(self, Z: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the outputs at those shares of a step with the stage increments Z."""
        changes = shares[:, None] ** _POWERS @ _TO_POLYNOMIAL @ self.problem.observe(Z)
        return self.problem.observe(self.x[None]) + changes

    def try_step(self, u: np.ndarray, h: float) -> tuple[np.ndarray, float]:
        """The stage increments, and their error over what is allowed. `u` holds the start and the three nodes."""
        problem = self.problem
        size = max(self.peak, float(norm(self.x)))
        for guard in problem.guards:
            guard.set_scale(size, max(self.tolerance * size, self._least_error), h)
        key = float(f"{h:.6e}")
        Z = self._collocate(u[1:], h, self.solvers[key]) if key in self.solvers else None
        if Z is None:
            self.solvers.pop(key, None)
            if len(self.solvers) >= max(1, _KEPT_STATES // len(self.x)):
                del self.solvers[next(iter(self.solvers))]
            with contextlib.suppress(SingularError):
                self.solvers[key] = _Solvers(
                    real=problem.factorize(REAL_RATE / h, self.x, u[2]),
                    complex=problem.factorize(_COMPLEX_RATE / h, self.x, u[2]),
                )
                Z = self._collocate(u[1:], h, self.solvers[key])
        if Z is None:
            return self.x, RATIO_THAT_HALVES
        return Z, self.error_ratio(Z, u, h, self.solvers[key].real)

    def error_ratio(self, Z: np.ndarray, u: np.ndarray, h: float, solver: Solver) -> float:
        """The solver is for the real eigenvalue, and filters the stiff part out of the estimate."""
        defect = self.problem.rates(self.x[None], u[:1]) - self.problem.mass(_TO_POLYNOMIAL[:1] @ Z) / h
        missed = self._missed_rate(Z, u)
        error = math.hypot(norm(solver.solve(defect[0])), h * missed)
        size = float(norm(self.x + Z[-1]))
        if error < TRUSTED_ERROR * size:
            self.peak = max(self.peak, size)
        elif not self.peak and math.isfinite(size):
            self.peak = self.floor * size
        if self.is_settling and math.isfinite(size):  # the estimate would hold the jump itself
            self.peak = max(self.peak, size)
            return 0.0
        ratio = error / (max(self.tolerance * max(self.peak, size), self._least_error * bool(missed)) + 1e-150)
        return ratio if math.isfinite(ratio) else math.inf

    def _missed_rate(self, Z: np.ndarray, u: np.ndarray) -> float:
        """Return the error per time that the laws may hide between the stages."""
        watched = [guard for guard in self.problem.guards if guard.guard.watch]
        if not watched:
            return 0.0
        states = self.problem.system_states(np.vstack([self.x, self.x + Z[1:]]))
        rates = {guard: rate for guard in watched if (rate := guard.missed_rate(states, u[[0, 2, 3]])) is not None}
        self.rough = max(rates, key=rates.__getitem__, default=None)
        missed = math.hypot(*rates.values())
        if self.has_jumps and 0 < missed < POLE:
            self.jump_rate = missed
        return missed

    @property
    def _least_error(self) -> float:
        """What a jump causes within the rounding of the time."""
        return self.jump_rate * RESOLUTION * self.t

    def _collocate(self, u: np.ndarray, h: float, solvers: _Solvers) -> np.ndarray | None:
        """The increments of the three stages, shape (3, order), by simplified Newton steps. None if they are slow."""
        Z = np.zeros((3, len(self.x)))
        previous = math.inf
        for _ in range(_NEWTON_STEPS):
            residual = _TO_MODES @ (self.problem.rates(self.x + Z, u) - self.problem.mass(DIFFERENTIATE @ Z) / h)
            self.undefined = (self.x + Z, u) if np.isnan(residual).any() else None
            if self.undefined:
                return None
            change = (_FROM_MODES @ [solvers.real.solve(residual[0].real), solvers.complex.solve(residual[1])]).real
            Z += change
            size = float(norm(change))
            if self.needs_first_size and not self.peak and math.isfinite(size):
                self.peak = self.floor * size
            enough = max(_NEWTON_SHARE * self.tolerance, 1e-14) * max(self.peak, float(norm(self.x + Z[-1])))
            if size <= max(enough, self._least_error * bool(self.rough)):
                return Z
            # After a jump, each step sets one more state of a chain of laws, however far that has to move.
            if not (size < _SLOWEST_CONTRACTION * previous or (self.is_settling and self.laws)):
                return None
            previous = size
        return None


def _aligned_share(at_most: float, done: float) -> float:
    """The largest power of two, up to 1 and `at_most`, that `done` is a multiple of."""
    share = 2.0 ** min(0, math.floor(math.log2(at_most)))
    while done % share:
        share /= 2
    return share
